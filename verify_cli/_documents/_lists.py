"""The numbers and labels of lists."""


def list_number(written: str | None, default: int) -> int:
    """A list's start or level, from an attribute that may hold anything."""
    return int(written) if written and written.isdecimal() and len(written) < 10 else default


def says_something(label: str) -> bool:
    """Whether what a list puts around its numbers is more than punctuation or a bullet."""
    return label.strip() != "o" and any(character.isalnum() for character in label)
