"""Web pages and e-mails in which a reader sees other words than the markup holds."""

import base64
import json
from email.message import EmailMessage

import pytest

from tests.verify_cli.documents.files import (
    PARAGRAPHS,
    TEXT,
    docx,
    labelled,
    load,
    paragraph,
    png,
    printed,
    run,
    warned,
    web_page,
    zipped,
)
from tests.verify_cli.documents.test_seen_in_office import DOUBTFUL, HIDDEN, PLAIN, STRUCK

COVERED = ("He is liable", {"covered"})


def page(middle, sheet=""):
    return f"<!doctype html><style>{sheet}</style><p id=p>He is {middle}liable"


DECLARATIONS = {
    "font-weight: bold; color: navy": PLAIN,
    "display: none": HIDDEN,
    r"DISPLAY:/**/\6e one": HIDDEN,
    "display: none; display: inline": PLAIN,
    "display: none !important; display: inline": HIDDEN,
    "visibility: hidden": HIDDEN,
    "opacity: 0": HIDDEN,
    "font-size: 0": HIDDEN,
    "font: 1px serif": HIDDEN,
    "font: 0/0 a": HIDDEN,
    "color: #fff": HIDDEN,
    "color: hsl(0 0% 99%)": HIDDEN,
    "color: transparent": HIDDEN,
    "--paper: white; color: var(--paper)": HIDDEN,
    "background: black": HIDDEN,
    "color: white; background: rgb(0, 0, 90)": PLAIN,
    "color: white; background: url(a.png)": DOUBTFUL,
    "position: absolute; left: -9999px": HIDDEN,
    "display: inline-block; width: 0; overflow: hidden": HIDDEN,
    "text-decoration: red line-through": STRUCK,
    "position: absolute": DOUBTFUL,
    "clip-path: inset(50%)": DOUBTFUL,
    "transform: scale(0)": DOUBTFUL,
    "unicode-bidi: bidi-override; direction: rtl": DOUBTFUL,
}


@pytest.mark.parametrize("declarations", DECLARATIONS)
def test_styles_inline_and_in_a_sheet(declarations):
    result = DECLARATIONS[declarations]
    assert warned(page(f'<span style="{declarations}">not </span>')) == result
    assert warned(page("<i class='a b'>not </i>", f"#p > .a.b {{ {declarations} }}")) == result


PAGES = {
    "del": (page("<del>not</del> "), STRUCK),
    "font": (page("<font color=ffffff>not </font>"), HIDDEN),
    "specificity": (page("<i class=a>not </i>", ".a{display:inline} i{display:none}"), PLAIN),
    "shown again": (page("<i hidden>not </i>", "i{display:inline}"), PLAIN),
    "nth-child": (page("<i></i><i>not </i>", "i:nth-child(2){display:none}"), HIDDEN),
    "on paper": (page("<i>not </i>", "@media print{i{display:none}}"), DOUBTFUL),
    "on screens": (
        page("<i hidden>not </i>", "@media (min-width:1px){i{display:inline}}"),
        DOUBTFUL,
    ),
    "dark scheme": (page("not ", "@media (prefers-color-scheme:dark){p{color:#fff}}"), PLAIN),
    "generated": (page("<i></i>", 'i::before{content:"not "}'), PLAIN),
    "generated from an attribute": (page("not <i></i>", "i::after{content:attr(a)}"), DOUBTFUL),
    "imported": (page("not ", "@import 'a.css';"), DOUBTFUL),
    "linked": (page("not <link rel=stylesheet href=a.css>"), DOUBTFUL),
    "nested rules": (page("<i>not </i>", "p{ i{display:none} }"), DOUBTFUL),
    "script": (page("not <script>hide()</script>"), DOUBTFUL),
    "data": (page("not <script type=application/ld+json>{}</script>"), PLAIN),
    "a box on top": (page("<i style='position:absolute;background:#fff'></i>"), COVERED),
    "a picture of a word": (page("<img alt=not>"), COVERED),
    "form field": (page("<input value=not><input type=hidden value=x>"), PLAIN),
    "menu": (page("<select><option>very<option selected>not</select>"), PLAIN),
    "unknown element": (page("<desc>not </desc>"), PLAIN),
    "self-closed": (page("<s/>not</s> "), STRUCK),
    "misnested": (page("<b><s></b>not</s> "), STRUCK),
    "two attributes": (page("<i style='display:none' style=''>not </i>"), HIDDEN),
    "no header": (page("<span title=header>not </span>"), PLAIN),
    "frame": (page("not liable<iframe src=a.html></iframe><!--"), (PLAIN[0], {"unread"})),
}


@pytest.mark.parametrize("case", PAGES)
def test_pages(case):
    markup, result = PAGES[case]
    assert warned(markup) == result


def test_a_hidden_menu_is_named_but_changes_no_reading():
    [warning] = load("<html><nav hidden><a>Home</a> <a>About</a></nav><p>Text").warnings
    assert (warning.kind, warning.changes_reading) == ("hidden", False)


def test_powers_stay_and_note_marks_go():
    mark = '<a href="#n"><sup>1</sup></a>'
    markup = f"<p>10<sup>5</sup> ships{mark} left.<p id=n>Note.<a href=#n>↩︎</a></p>"
    assert warned(markup) == ("10⁵ ships left.\n\nNote.", set())
    formula = "<p><math><mfrac><mn>1</mn><mn>2</mn></mfrac><annotation>12</annotation></math></p>"
    assert load(formula).text == "{1}/{2}"


def test_a_selector_that_would_take_for_ever(monkeypatch):
    monkeypatch.setattr("verify_cli._documents._html._css_rules.MAX_SECONDS", 0.1)
    markup = f"<style>a {'div ' * 12}p{{display:none}}</style>{'<div>' * 300}<p>Text"
    assert warned(markup, "a.html") == ("Text", {"uncertain"})


def test_a_flood_of_warnings_is_cut_short_and_hides_no_grave_one():
    menus = "".join(f"<p hidden>menu {number}</p><p>a</p>" for number in range(500))
    warnings = load(f"<html>{menus}<p>He is <s>not</s> liable").warnings
    assert len(warnings) == 100
    assert warnings[0].kind == "struck"
    assert "more warnings" in warnings[-1].message


def mail(plain, markup=None):
    message = EmailMessage()
    message.set_content(plain)
    if markup:
        message.add_alternative(markup, subtype="html")
    return message


ALTERNATIVES = {
    "Markdown": (
        "He is **not** liable",
        "<p>He is <b>not</b> liable",
        PLAIN,
    ),
    "addresses": (
        "See this <https://a.example/1>",
        "<p>See <a>this</a>",
        ("See this", set()),
    ),
    "another address": (
        "At https://a.example",
        "<p>At https://b.example",
        ("At https://b.example", set()),
    ),
    "a comma": ("He is, not liable", "<p>He is not liable", PLAIN),
    "a word": ("He is not liable", "<p>He is liable", ("He is liable", {"alternatives"})),
    "a sign": ("Pay 5 now", "<p>Pay -5 now", ("Pay -5 now", {"alternatives"})),
    "a point": ("Pay 1,500 now", "<p>Pay 1.500 now", ("Pay 1.500 now", {"alternatives"})),
    "struck": ("He is not liable", page("<s>not</s> "), (STRUCK[0], {"struck", "alternatives"})),
    "all": ("Other words", "<p>He is", ("He is\n\nOther words", {"alternatives"})),
}


@pytest.mark.parametrize("case", ALTERNATIVES)
def test_the_parts_of_a_mail_are_compared(case):
    plain, markup, result = ALTERNATIVES[case]
    assert warned(bytes(mail(plain, markup))) == result


def test_attachments_are_read_or_named():
    message = mail("Cover")
    files = {
        "essay.docx": docx(paragraph(run("Kept "), "<w:del><w:r><w:t>not</w:t></w:r></w:del>")),
        "essay.pdf": printed(["Printed"]),
        "photo.png": png(1, 1),
        "all\x1b[2J\u202e.zip": zipped({"a": "b"}),
    }
    for name, content in files.items():
        message.add_attachment(content, "application", "octet-stream", filename=name)
    message.add_attachment("да", charset="koi8-r", filename="ответ.txt")
    message.add_attachment(b"0", "application", "pkcs7-signature")
    document = load(bytes(message))
    assert [label for label, _ in labelled(document)] == [
        *("attachment essay.docx", "attachment essay.pdf, page 1", "attachment ответ.txt")
    ]
    assert document.text.split()[:2] == ["Cover", "Kept"]
    assert document.text.split()[-1] == "да"
    struck, photo, archive = document.warnings
    assert struck.message.startswith("In attachment essay.docx: “not”")
    assert "Kept" in document.text[slice(*struck.span)]
    assert "photo.png" in photo.message
    assert "ZIP" in archive.message
    assert archive.message.isprintable()


def test_a_related_style_sheet_applies_and_a_logo_draws_no_warning():
    markup = page("<i>not </i>") + '<link rel=stylesheet href="cid:css"><p><img src="cid:logo">'
    message = EmailMessage()
    message.set_content(markup, subtype="html")
    message.add_related("i{display:none}", subtype="css", cid="<css>")
    message.add_related(png(90, 30), "image", "png", cid="<logo>")
    assert warned(bytes(message)) == HIDDEN
    message.get_payload()[-1].set_payload(base64.b64encode(png(800, 900)).decode())
    assert warned(bytes(message)) == (HIDDEN[0], {"hidden", "unread"})


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_a_mailbox(line_end):
    bodies = [
        mail("One\n>From here"),
        mail("-----BEGIN PGP MESSAGE-----"),
        mail(TEXT, web_page(PARAGRAPHS)),
    ]
    box = b"".join(b"From - Wed Mar  4 10:41:00 2026\n%s\n" % bytes(body) for body in bodies)
    document = load(box.replace(b"\n", line_end))
    assert labelled(document) == [("message 1", "One\nFrom here"), ("message 3", TEXT)]
    assert "message 2 (the e-mail is encrypted" in document.warnings[0].message


def test_files_inside_files_end_at_a_limit():
    data = b"Innermost"
    for _ in range(6):
        message = mail("Cover")
        message.add_attachment(data, "application", "octet-stream", filename="a.eml")
        data = bytes(message)
    text, kinds = warned(data)
    assert (text.split(), kinds) == (["Cover"] * 5, {"unread"})


def test_an_attachment_that_is_too_long_costs_only_itself():
    message = mail("Cover")
    message.add_attachment(b"word " * 400_000, "text", "plain", filename="a.txt")
    assert warned(bytes(message)) == ("Cover", {"unread"})


def test_a_chat_export_that_a_script_draws():
    chat = [
        {
            "create_time": 1,
            "message": {"author": {"role": "assistant"}, "content": {"parts": [TEXT]}},
        }
    ]
    markup = f"<html><script>var jsonData = {json.dumps(chat)};\ndraw()</script><div></div>"
    assert warned(markup) == (TEXT, {"uncertain"})
