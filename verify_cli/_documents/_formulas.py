"""Spells a typeset formula on one line, so that its structure is not lost: 10⁵ is not 105."""

from verify_cli._documents._output import Output

# What stands before and after each child of a MathML element.
_POWER, _INDEX, _BARE = ("^{", "}"), ("_{", "}"), ("", "")
_MATHML = {
    **dict.fromkeys(("msup", "mover"), (_BARE, _POWER)),
    **dict.fromkeys(("msub", "munder"), (_BARE, _INDEX)),
    **dict.fromkeys(("msubsup", "munderover"), (_BARE, _INDEX, _POWER)),
    "mfrac": (("{", "}"), ("/{", "}")),
    "mroot": (("√{", "}"), _POWER),
    "msqrt": (("√", ""),),
}
# The same for the elements of Word's equations.
WORD_MARKS = {"sup": _POWER, "sub": _INDEX, "num": ("{", "}"), "den": ("/{", "}"), "rad": ("√", "")}


def mathml_marks(parent: str, place: int) -> tuple[str, str]:
    marks = _MATHML.get(parent, ())
    return marks[place] if place < len(marks) else _BARE


class MathmlWriter:
    """Takes the events of a streamed MathML formula."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._start = output.place()
        self._open: list[tuple[str, str]] = []
        self._children = [0]

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def start(self, name: str) -> None:
        before, after = mathml_marks(self._open[-1][0] if self._open else "", self._children[-1])
        self._output.write(before)
        self._children[-1] += 1
        self._children.append(0)
        self._open.append((name, after))

    def characters(self, text: str) -> None:
        if self._open[-1][0] in ("mi", "mn", "mo", "ms", "mtext"):
            self._output.write_collapsed(text)

    def end(self) -> None:
        self._children.pop()
        self._output.write(self._open.pop()[1])
        if not self._open:
            self._output.formula(self._start)
