"""What the worker reports. Lengths are shares of the page's height, from its top left corner."""

import unicodedata
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

Style = Literal["", "raised", "lowered", "struck", "covered", "hidden", "tiny"]

# TeX draws an accent and its letter apart.
ACCENTS = dict(
    zip(
        "`´ˆ˜¯˘˙¨˚˝ˇ¸˛",
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0328",
        strict=True,
    )
)


def accented(letter: str, accent: str) -> str | None:
    joined = unicodedata.normalize("NFC", letter.replace("ı", "i") + ACCENTS[accent])
    return joined if len(joined) == 1 else None


class Run(NamedTuple):
    text: str
    style: Style = ""
    font: str = ""
    is_link: bool = False
    """To another place in the file."""
    remark: str = ""
    """On something that lies over the text here."""


@dataclass(eq=False)
class Line:
    """Words on one baseline, up to a gap as wide as a letter is high."""

    runs: list[Run]
    depth: float
    left: float
    right: float
    size: float
    is_artifact: bool = False
    """Tagged PDFs mark so what is not content, such as running headers."""

    @property
    def text(self) -> str:
        return "".join(run.text for run in self.runs if run.style not in ("hidden", "tiny")).strip()

    def overlaps(self, other: Self) -> bool:
        return self.left < other.right and other.left < self.right


@dataclass
class Page:
    lines: list[Line]
    asides: list[tuple[str, str]] = field(default_factory=list)
    """A label and a text: comments, form fields, and text that runs in another direction."""
    doubts: list[str] = field(default_factory=list)
    picture: Literal["", "unread", "recognised"] = ""
    ocr_fault: str = ""

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"lines": [list(vars(line).values()) for line in self.lines]}

    @classmethod
    def from_json(cls, page: dict[str, Any]) -> Self:
        lines = [Line([Run(*run) for run in runs], *rest) for runs, *rest in page["lines"]]
        fields: dict[str, Any] = page | {"lines": lines}
        return cls(**fields)
