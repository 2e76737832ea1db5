"""The refusals that several readers share. Each names the cause and the cure."""

from timemark._shared import MAX_TEXT_CHARACTERS, InputError

SAVE_AS = "save its text as DOCX, ODT, PDF, RTF, HTML or plain text"


def too_long() -> InputError:
    return InputError(
        f"the text is longer than the limit of {MAX_TEXT_CHARACTERS:,} characters: "
        "split the document and verify each part"
    )


def too_complex(kind: str, detail: str) -> InputError:
    return InputError(
        f"the {kind} expands beyond the limit ({detail}): split it, or save its text as plain text"
    )


def damaged(kind: str, detail: str) -> InputError:
    return InputError(
        f"the {kind} is damaged ({detail}): get a fresh copy, or open it and save it again"
    )


def encrypted(kind: str) -> InputError:
    return InputError(
        f"the {kind} is encrypted: open it with its password or key, "
        "and save a copy that is not protected"
    )


def unsupported(what: str, cure: str = SAVE_AS) -> InputError:
    return InputError(f"the file is {what}, which is not supported: {cure}")


class MissingProgramError(InputError):
    """No fault of the part that was being read, so it ends the whole reading."""
