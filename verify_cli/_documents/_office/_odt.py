"""Reads OpenDocument text as it looks with all changes accepted."""

import posixpath
from dataclasses import replace

from verify_cli._documents._document import Document
from verify_cli._documents._errors import encrypted, unsupported
from verify_cli._documents._formulas import MathmlWriter
from verify_cli._documents._look import PLAIN, Look, points
from verify_cli._documents._office._archive import Archive
from verify_cli._documents._office._odt_numbering import LIST_ELEMENTS, Numbering
from verify_cli._documents._office._odt_styles import CONDITIONAL, Styles, restyled
from verify_cli._documents._office._xml import XmlReader, attribute, in_chunks
from verify_cli._documents._output import Output
from verify_cli._documents._pictures import FLOATING, add_picture, from_base64
from verify_cli._documents._reading import Reading, not_read
from verify_cli._documents._shifts import NOTE_MARK

_MANIFEST = "META-INF/manifest.xml"
_MAX_SPACES = 1000
_PARAGRAPHS = {"p", "h"}
_SHAPES = {
    *("frame", "custom-shape", "rect", "line", "ellipse", "circle", "polygon", "polyline", "path"),
    *("g", "connector", "caption", "control", "regular-polygon", "measure"),
}
_ASIDES = {"note-body": "note", "annotation": "comment"} | dict.fromkeys(_SHAPES, "text box")
_MARGINS = {f"{edge}{side}" for edge in ("header", "footer") for side in ("", "-left", "-first")}
_SKIPPED = {"change-info", "creator", "date", "creator-initials", "date-string", "desc", "number"}
_FAMILIES = {
    "p": "paragraph",
    "h": "paragraph",
    "span": "text",
    "a": "text",
    "section": "section",
    **{name: name for name in ("table", "table-row", "table-cell")},
}
_OTHER_BODIES = {"spreadsheet", "presentation", "drawing", "chart"}


def read_odt(archive: Archive, reading: Reading) -> Document:
    if _MANIFEST in archive:
        _EncryptionCheck().read(archive.chunks(_MANIFEST))
    return _read_folder(archive, "", reading)


def read_odt_xml(data: bytes, reading: Reading) -> Document:
    reader = _ContentReader(reading, None)
    reader.read(in_chunks(data))
    return reader.output.document()


def _read_folder(archive: Archive, folder: str, reading: Reading) -> Document:
    reader = _ContentReader(reading, archive, folder)
    if f"{folder}styles.xml" in archive:
        reader.read(archive.chunks(f"{folder}styles.xml"))
    reader.read(archive.chunks(f"{folder}content.xml"))
    return reader.output.document()


class _EncryptionCheck(XmlReader):
    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "encryption-data":
            raise encrypted("document")


class _ContentReader(XmlReader):
    def __init__(self, reading: Reading, archive: Archive | None, folder: str = "") -> None:
        super().__init__()
        self.output = Output()
        self._reading = reading
        self._archive = archive
        self._folder = folder
        self._numbering = Numbering()
        self._styles = Styles()
        self._looks = [PLAIN]
        self._open_paragraphs = 0
        self._bodies: list[Output] = []
        self._deletions: dict[str, str] = {}
        self._change = ""
        self._formula: MathmlWriter | None = None
        self._area = 0.0
        self._binary: list[str] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if self._formula or name == "math":
            self._formula = self._formula or MathmlWriter(self.output)
            self._formula.start(name)
        elif self._is_skipped(name, attributes):
            self.skip()
        else:
            self._styles.start(name, attributes)
            self._looks.append(self._look_inside(name, attributes))
            self._start_in_text(name, attributes)

    def end(self, name: str) -> None:
        if self._formula:
            self._formula.end()
            self._formula = self._formula if self._formula.is_open else None
            return
        self._looks.pop()
        if name in _PARAGRAPHS:
            self._open_paragraphs -= 1
            self.output.label("")
            self.output.end_paragraph()
        elif name == "list":
            self._numbering.end_list()
        elif name in _MARGINS or name == "deletion":
            inner, self.output = self.output.document(), self._bodies.pop()
            if name == "deletion":
                self._deletions[self._change] = inner.text[:1000]
            else:
                self.output.margin(inner)
        elif name == "binary-data":
            self._add_picture("")
        elif self._is_aside(name):
            self.output.end_aside()

    def characters(self, text: str) -> None:
        if self._formula:
            self._formula.characters(text)
        elif self.path[-1] == "binary-data":
            self._binary.append(text)
        elif self._open_paragraphs and self.path[-1] not in ("frame", "object", "image", "note"):
            self.output.write_collapsed(text, self._looks[-1])

    def _is_skipped(self, name: str, attributes: dict[str, str]) -> bool:
        parent = self.path[-2] if len(self.path) > 1 else ""
        if name == "note-citation":
            label = attribute(attributes, "label") or "1"
            if NOTE_MARK.fullmatch(label):
                self.output.note_mark()
            else:
                self.output.write(label)
            return True
        if name in _OTHER_BODIES and parent == "body":
            if not self._folder and "object" not in self.path:
                raise unsupported(f"an OpenDocument {name}")
            if name != "chart":
                not_read(self.output, f"an embedded {name}", "that kind is not supported")
            return True
        # A paragraph's own fields for the title and the date are shown.
        is_field = parent in (*_PARAGRAPHS, "span") and name in ("title", "date", "creator")
        is_embedded_style = name.endswith("styles") and "object" in self.path
        return ((name in _SKIPPED or name == "title") and not is_field) or is_embedded_style

    def _is_aside(self, name: str) -> bool:
        return name == "text-box" or (name in _ASIDES and name != "frame")

    def _look_inside(self, name: str, attributes: dict[str, str]) -> Look:
        look = self._looks[-1]
        if name == "body" or name in _ASIDES:
            look = restyled(PLAIN, self._styles.of("page", None))
        if name in _SHAPES:
            return restyled(look, self._styles.of("graphic", attribute(attributes, "style-name")))
        if family := _FAMILIES.get(name):
            classes = (attribute(attributes, "class-names") or "").split()[:20]
            for style in (*classes, attribute(attributes, "style-name")):
                look = restyled(look, self._styles.of(family, style))
        display = attribute(attributes, "display") if name == "section" else None
        if display == "none" or name == "covered-table-cell":
            return replace(look, hidden=True)
        if display == "condition" or name in ("hidden-text", "conditional-text"):
            return replace(look, doubt=CONDITIONAL)
        return replace(look, ruby=True) if name == "ruby-text" else look

    def _start_in_text(self, name: str, attributes: dict[str, str]) -> None:
        look = self._looks[-1]
        if name in _PARAGRAPHS:
            self._open_paragraphs += 1
        elif name == "list-item":
            self.output.label(self._numbering.label(attributes))
        elif name in LIST_ELEMENTS:
            self._numbering.start(name, attributes)
        elif name == "s":
            self.output.write(" " * min(int(attribute(attributes, "c") or 1), _MAX_SPACES), look)
        elif name == "tab":
            self.output.write("\t", look)
        elif name == "line-break":
            self.output.end_line()
        elif name in _MARGINS or name == "deletion":
            self._bodies.append(self.output)
            self.output = Output()
        elif name == "changed-region":
            self._change = attribute(attributes, "id") or ""
        elif name in ("change", "change-start"):
            deleted = self._deletions.get(attribute(attributes, "change-id") or "", "")
            self.output.write(deleted, Look(deleted=True))
        elif name in ("hidden-paragraph", "hidden-text"):
            self.output.warn_here("uncertain", f"There is text here, and {CONDITIONAL}.")
        elif "form" in self.path and (value := attribute(attributes, "current-value")):
            self.output.embed_aside(Document(text=value), "form field")
        else:
            self._start_in_drawing(name, attributes)

    def _start_in_drawing(self, name: str, attributes: dict[str, str]) -> None:
        address = (attribute(attributes, "href") or "").removeprefix("./")
        if name in _SHAPES and not self._bodies:
            width, height = (points(attribute(attributes, s)) or 0 for s in ("width", "height"))
            self._area = width * height
            style = self._styles.of("graphic", attribute(attributes, "style-name"))
            is_inline = attribute(attributes, "anchor-type") == "as-char"
            wrap = style.get("wrap", "" if name == "frame" else "run-through")
            if wrap == "run-through" and not is_inline and "g" not in self.path[:-1]:
                self.output.warn_here("covered", FLOATING)
            if is_inline:
                self.output.picture()
        if self._is_aside(name):
            self.output.begin_aside(_ASIDES.get(name, "text box"))
        elif name == "image" and address:
            self._add_picture(address)
        elif name in ("object", "object-ole"):
            # The picture that follows is a copy of the object.
            self._area = 0
            self.output.picture(is_unread=False)
            if address:
                self._embed(posixpath.join(self._folder, address))

    def _add_picture(self, address: str) -> None:
        encoded, self._binary = self._binary, []

        def load() -> bytes:
            if self._archive and address in self._archive:
                return self._archive.read(address)
            return from_base64("".join(encoded))

        if "object-ole" in self.path:
            not_read(self.output, "an embedded file", "that kind is not supported")
        elif not self._bodies:
            add_picture(self.output, self._reading, self._area, load)
        # A frame may offer one picture in several formats.
        self._area = 0

    def _embed(self, address: str) -> None:
        archive, folder = self._archive, f"{address.rstrip('/')}/"
        is_readable = not self._folder and not self._reading.is_spent
        if archive and f"{folder}content.xml" in archive and is_readable:
            inner = _read_folder(archive, folder, self._reading)
            is_formula = any(hint.span == (0, len(inner.text)) for hint in inner.hints)
            if is_formula:
                start = self.output.place()
                self.output.write(inner.text, self._looks[-1])
                self.output.formula(start)
            else:
                self.output.embed_aside(inner, "embedded document")
        elif archive and address in archive:
            self._reading.attach(self.output, f"embedded file {address}", archive.read(address))
        else:
            not_read(self.output, "an embedded or linked file", "it is absent or past a limit")
