"""Reads the text that a browser would show, with the page's own style sheets and no scripts."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from xml.etree.ElementTree import Element

import tinycss2

from verify_cli._documents._document import Document
from verify_cli._documents._formulas import mathml_marks
from verify_cli._documents._html._css_look import NEVER_SHOWN, Style, cascade, is_overlay, styled
from verify_cli._documents._html._css_rules import Block, Declarations, Node, StyleSheets
from verify_cli._documents._html._tokens import FOR_OUTLOOK
from verify_cli._documents._html._tree import html_tree
from verify_cli._documents._json import messages_in_script
from verify_cli._documents._lists import list_number, says_something
from verify_cli._documents._look import Effect, points
from verify_cli._documents._markup import BLOCKS
from verify_cli._documents._output import Output
from verify_cli._documents._pictures import add_picture, from_base64, natural_size
from verify_cli._documents._reading import Reading, not_read
from verify_cli._documents._shifts import NOTE_MARK
from verify_cli._documents._warnings import quoted

_NOT_SHOWN_IN_XML = {"desc", "metadata", "annotation", "annotation-xml"}
_FRAMES = {"iframe", "frame", "object", "embed"}
# Only a browser that does not know these shows what is in them.
_WITH_FALLBACK = {"audio", "video", "meter", "progress"}
_FIELDS_WITHOUT_TEXT = {
    "hidden",
    "password",
    "checkbox",
    "radio",
    "file",
    "range",
    "color",
    "image",
}
_RUNNING_SCRIPT = re.compile(r"(?:module|.*(?:java|ecma)script.*)?")
_BACK_LINK = re.compile("[↩↑^][\ufe0e\ufe0f]?")
_SHOWN = (Effect.NONE, Effect.RAISED, Effect.LOWERED, Effect.STRUCK)


def read_html(markup: str, reading: Reading, files: Mapping[str, bytes] | None = None) -> Document:
    """`files` are the style sheets and pictures that came with the page, by address."""
    return _Page(html_tree(markup), reading, files or {}).read()


class _Page:
    def __init__(self, root: Element, reading: Reading, files: Mapping[str, bytes]) -> None:
        self._root = root
        self._reading = reading
        self._files = files
        self._output = Output()
        self._sheets = StyleSheets()
        self._targets = {e.get("id") or e.get("name") for e in root.iter() if e.attrib}
        shown = [child for child in root[0] if child.tag not in NEVER_SHOWN]
        # LibreOffice saves a document's running header and footer this way.
        ends = zip(shown[:1] + shown[-1:], ("header", "footer"), strict=False)
        self._margins = [element for element, title in ends if element.get("title") == title]
        # The next number of each open list; None for one that shows no numbers.
        self._lists: list[int | None] = []
        self._xml_depth = 0

    def read(self) -> Document:
        self._load_style_sheets()
        # Generators stand in for recursion, since a page may be nested deeply.
        open_elements = [self._visit(self._sheets.root(self._root), Style())]
        while open_elements:
            if inner := next(open_elements[-1], None):
                open_elements.append(self._visit(*inner))
            else:
                open_elements.pop()
        self._read_scripts()
        if self._sheets.gap:
            self._output.warn("uncertain", f"The page may look different: {self._sheets.gap}.")
        return self._output.document()

    def _load_style_sheets(self) -> None:
        for element in self._root.iter():
            media = element.get("media", "")
            if element.tag == "style":
                self._sheets.add(element.text or "", media)
            elif element.tag == "link" and "stylesheet" in element.get("rel", "").lower():
                address = element.get("href", "")
                if sheet := self._file(address):
                    self._sheets.add(sheet.decode(errors="replace"), media)
                elif address not in self._files and "//fonts.googleapis.com/" not in address:
                    self._sheets.gap = f"its style sheet {quoted(address)} is not in the file"

    def _read_scripts(self) -> None:
        scripts = list(self._root.iter("script"))
        # A chat export keeps its conversations as data, which its script draws.
        for script in scripts:
            self._output.embed(messages_in_script(script.text or "", self._reading))
        runs = any(_RUNNING_SCRIPT.fullmatch(s.get("type", "").lower()[:80]) for s in scripts)
        if runs or any("onload" in e.attrib or "onerror" in e.attrib for e in self._root.iter()):
            self._output.warn(
                "uncertain", "The page has a script, which was not run and may show other text."
            )

    def _visit(self, node: Node, outer: Style) -> Iterator[tuple[Node, Style]]:
        element: Element = node.etree_element
        tag = element.tag
        if self._xml_depth and tag in _NOT_SHOWN_IN_XML:
            return
        if tag == "template" and "shadowrootmode" not in element.attrib:
            return
        blocks = self._sheets.blocks(node)
        style = styled(element, blocks[None], outer)
        declared = cascade(element, blocks[None])
        is_shown = not style.look.hidden
        if tag in NEVER_SHOWN and not is_shown:
            return
        if is_shown and self._replace(node, style, declared):
            return
        if tag == "svg":
            style = replace(style, look=replace(style.look, doubt="it is part of a drawing"))
        if element in self._margins:
            body, self._output = self._output, Output()
        if is_shown:
            self._begin(element, declared)
        start = self._output.place() if tag == "math" else 0
        self._xml_depth += tag in ("svg", "math")

        self._write_generated(blocks.get("marker") or blocks.get("before"), style)
        self._write(element.text, self._with_first_line(blocks, style))
        for child in node.iter_children() if len(element) else ():
            before, after = mathml_marks(tag, child.index)
            self._write(before, style)
            yield child, style
            self._write(after, style)
            self._write(child.etree_element.tail, style)
        self._write_generated(blocks.get("after"), style)

        self._xml_depth -= tag in ("svg", "math")
        if tag == "math":
            self._output.formula(start)
        if is_shown:
            self._end(tag)
        if element in self._margins:
            body.margin(self._output.document())
            self._output = body

    def _write(self, text: str | None, style: Style) -> None:
        if text:
            write = self._output.write if style.keeps_spaces else self._output.write_collapsed
            write(text, style.look)

    def _begin(self, element: Element, declared: Declarations) -> None:
        tag = element.tag
        if tag == "br":
            self._output.end_line()
        elif tag in BLOCKS or tag == "text":
            self._output.end_paragraph()
        if is_overlay(declared):
            self._output.warn_here("covered", "A style places a box where it may cover text.")
        if tag == "details" and "open" not in element.attrib:
            self._output.warn_here("hidden", "A part is folded away until a reader opens it.")
        if tag in ("ol", "ul"):
            is_numbered = tag == "ol" and element.get("type", "1") == "1"
            self._lists.append(list_number(element.get("start"), 1) if is_numbered else None)
        elif tag == "li" and self._lists and self._lists[-1] is not None:
            number = list_number(element.get("value"), self._lists[-1])
            self._output.label(f"{number}. ")
            self._lists[-1] = number + 1
        if says_something(marker := _strings(declared.get("list-style", ""))):
            self._output.label(f"{marker} ")

    def _end(self, tag: str) -> None:
        if tag in ("ol", "ul"):
            self._lists.pop()
        elif tag == "li":
            self._output.label("")
        if tag in BLOCKS:
            self._output.end_paragraph()

    def _replace(self, node: Node, style: Style, declared: Declarations) -> bool:
        """Deal with an element that shows something other than its content, if it is one."""
        element: Element = node.etree_element
        tag = element.tag
        if tag == "a":
            return self._is_note_link(node, style)
        if tag in ("img", "canvas") or (tag == "svg" and next(element.iter("text"), None) is None):
            self._add_picture(element, style, declared)
        elif tag in _FRAMES:
            address = element.get("src") or element.get("data") or ""
            label = "an embedded page" if address[:5] == "data:" else f"embedded {quoted(address)}"
            if inner := element.get("srcdoc", "").encode(errors="replace"):
                self._reading.attach(self._output, "a frame", inner, "frame.html")
            elif inner := self._file(address):
                self._reading.attach(self._output, label, inner)
            else:
                not_read(self._output, label, "it is not in the file")
            self._output.picture()
        elif tag in _WITH_FALLBACK:
            self._write(_all_text(element), replace(style, look=replace(style.look, hidden=True)))
        elif tag == FOR_OUTLOOK:
            self._output.warn_here("uncertain", "Outlook shows more text here.")
        elif tag == "input":
            if element.get("type", "").lower() not in _FIELDS_WITHOUT_TEXT:
                self._write(f" {element.get('value') or element.get('placeholder', '')} ", style)
        elif tag == "select":
            options = list(element.iter("option"))
            chosen = [option for option in options if "selected" in option.attrib] or options[:1]
            self._write("".join(f" {option.text or ''} " for option in chosen), style)
        else:
            return False
        return True

    def _is_note_link(self, node: Node, style: Style) -> bool:
        link: Element = node.etree_element
        address = link.get("href", "")
        if address[:1] != "#" or address[1:] not in self._targets or len(link) > 1:
            return False
        text = _all_text(link).strip()
        inner = next(node.iter_children(), None)
        if inner and not link.text and not link[0].tail:
            style = styled(link[0], self._sheets.blocks(inner)[None], style)
        # LibreOffice begins a note with a link back to its mark.
        begins_note = (
            address.startswith(("#sdfootnote", "#sdendnote")) and self._output.at_line_start
        )
        if NOTE_MARK.fullmatch(text) and (style.look.shift > 0 or begins_note):
            self._output.note_mark()
            return True
        return _BACK_LINK.fullmatch(text) is not None

    def _add_picture(self, element: Element, style: Style, declared: Declarations) -> None:
        data = self._file(element.get("src", ""))
        natural = natural_size(data)
        width, height = (
            points(declared.get(side) or element.get(side), unit=0.75, em=450)
            for side in ("width", "height")
        )
        ratio = natural[1] / natural[0] if natural[0] and natural[1] else 0.5
        width = width or (height / ratio if height else natural[0])
        if style.look.doubt:
            self._output.warn_here("covered", "A style places a picture where it may cover text.")
        height = height or width * ratio
        # Mail programs add a dot of a picture to see whether a message was opened.
        if not 0 < width < 3:
            self._output.picture()
        add_picture(self._output, self._reading, width * height, lambda: data)

    def _file(self, address: str) -> bytes:
        head, _, encoded = address.partition(";base64,")
        return from_base64(encoded) if head[:5] == "data:" else self._files.get(address, b"")

    def _write_generated(self, blocks: list[Block] | None, outer: Style) -> None:
        """What `::before` or `::after` adds. Ornaments, such as quotation marks, are layout."""
        if not blocks:
            return
        style, declared = styled(None, blocks, outer), cascade(None, blocks)
        if style.look.effect not in _SHOWN:
            return
        content = declared.get("content", "")
        if is_overlay(declared) and content:
            self._output.warn_here("covered", "A style places a box where it may cover text.")
        if re.search(r"[\w$€£%+−<=>~-]", text := _strings(content)):
            self._write(text, style)
        unsure = (block.normal | block.important for block in blocks if block.is_conditional)
        is_counted = "counter" in content and not self._output.at_line_start
        if (
            is_counted
            or re.search(r"(?:attr|var|url)\(", content)
            or any(says_something(_strings(other.get("content", ""))) for other in unsure)
        ):
            self._output.warn_here("uncertain", "A style may add text here.")

    def _with_first_line(self, blocks: dict[str | None, list[Block]], style: Style) -> Style:
        for part in ("first-line", "first-letter"):
            if (
                part in blocks
                and styled(None, blocks[part], style).look.effect != style.look.effect
            ):
                return replace(
                    style, look=replace(style.look, doubt="a style alters its beginning")
                )
        return style


def _all_text(element: Element) -> str:
    return "".join(islice(element.itertext(), 20))


def _strings(value: str) -> str:
    if '"' not in value:
        return ""
    tokens = tinycss2.parse_component_value_list(value)
    return "".join(token.value for token in tokens if token.type == "string")
