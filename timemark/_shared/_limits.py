"""The largest inputs that a verification accepts."""

from timemark._shared._errors import InputError

MAX_TEXT_CHARACTERS = 2_000_000
MAX_TOKENS = 1_000_000
MAX_TOKENIZER_BYTES = 64 * 2**20


def check_text_size(characters: int) -> None:
    if characters > MAX_TEXT_CHARACTERS:
        raise InputError(
            f"The text has {characters:,} characters and the limit is {MAX_TEXT_CHARACTERS:,}. "
            "Split it and verify the parts."
        )


def check_token_count(tokens: int) -> None:
    if tokens > MAX_TOKENS:
        raise InputError(
            f"The text has more tokens than the limit of {MAX_TOKENS:,}. "
            "Split it and verify the parts."
        )
