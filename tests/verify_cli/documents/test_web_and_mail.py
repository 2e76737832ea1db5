from email.message import EmailMessage

import pytest

from tests.verify_cli.documents.files import PARAGRAPHS, TEXT, read, refusal, web_page

PAGES = {
    "<p>Har<b>bour</b>\n   master<p>A&nbsp;&amp;&#8217;<br>B": "Harbour master\n\nA\xa0&’\nB",
    "<title>t</title><style>p{}</style><script>'<p>x'</script><!-- c -->seen": "seen",
    "<div hidden><div>a</div>b</div><i style='DISPLAY: none'>c</i><img hidden>seen": "seen",
    "<ul><li hidden>a<li>b</ul><p hidden>c<p>d": "b\n\nd",
    "<pre>a\n  b</pre>c\n  d": "a\n  b\n\nc d",
    "<table><tr><td>a<td>b</table></span>c": "a\n\nb\n\nc",
    "<![if !supportLists]>a<![endif]><![bogus]>b": "ab",
    "<ol start=3><li><p>a<ul><li>b</ul><li>c<li></ol>d": "3. a\n\nb\n\n4. c\n\nd",
    "<script src=a /><a title='>' href=b?c=d>seen</a>": "seen",
    "<textarea><b> &lt;</textarea>": "<b> <",
    "1 < 2 & AT&T": "1 < 2 & AT&T",
    "cut short <a href='x": "cut short",
}


@pytest.mark.parametrize("markup", PAGES)
def test_html_gives_the_visible_text(markup):
    assert read(f"<!DOCTYPE html>{markup}", "misnamed.txt") == PAGES[markup]


def test_an_entity_too_long_for_int():
    assert read(f"<html>a&#{'9' * 5000};b") == "a\ufffdb"


def test_half_a_character_is_replaced():
    assert read("<html><meta charset=utf-7>+2AA-") == "\ufffd"


def test_html_fragments_are_known_by_shape_or_by_name():
    assert read("<p>One</p><p>two</p>\n") == "One\n\ntwo"
    assert read("One <em>two</em> three", "page.HTM") == "One two three"


@pytest.mark.parametrize("codec", ["koi8-r", "utf-8", "utf-16"])
def test_a_declared_encoding_holds_unless_the_page_was_saved_again(codec):
    assert read('<html><meta charset="koi8-r"><p>да'.encode(codec)) == "да"


def test_a_picture_inside_the_page_is_no_obstacle():
    assert read(f'<html><img src="data:image/png;base64,{"A" * 3_000_000}">seen') == "seen"


def mail(body, **options):
    message = EmailMessage()
    message["From"], message["Subject"] = "a@example.org", "Not part of the text"
    message.set_content(body, **options)
    return message


@pytest.mark.parametrize("charset", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("transfer", ["quoted-printable", "base64"])
def test_mail_encodings(transfer, charset):
    message = mail(TEXT.encode(charset), maintype="text", subtype="plain", cte=transfer)
    message.set_param("charset", charset)
    assert read(bytes(message)) == TEXT


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16"])
def test_mail_saved_again_on_windows(codec):
    saved = bytes(mail(TEXT, cte="8bit")).decode().replace("\n", "\r\n")
    assert read(saved.encode(codec)) == TEXT


def test_html_only_mail():
    assert read(bytes(mail(web_page(PARAGRAPHS), subtype="html"))) == TEXT


@pytest.mark.parametrize("plain", [TEXT, "View this in a browser."])
def test_alternatives_are_read_once(plain):
    message = mail(plain)
    message.add_alternative(web_page(PARAGRAPHS), subtype="html")
    assert read(bytes(message)) == TEXT


def test_forwarded_mail():
    message = mail("See below.")
    message.add_attachment(mail(TEXT))
    assert read(bytes(message)) == f"See below.\n\n{TEXT}"


@pytest.mark.parametrize(
    ("options", "body", "text"),
    [
        ("", "one \r\ntwo\r\n From x\r\n-- \r\nme", "one two\nFrom x\n-- \nme"),
        ("; DelSp=Yes", "har \r\nbour  \r\nmaster", "harbour master"),
        ("", "> one \r\n> two \r\n>> deeper", "> one two \n>> deeper"),
    ],
)
def test_flowed_mail(options, body, text):
    saved = f"Content-Type: text/plain; format=flowed{options}\r\n\r\n{body}"
    assert read(saved, "reply.eml") == text


def test_a_parameter_that_trips_the_standard_parser():
    assert "damaged" in refusal("Content-Type: text/plain; name*0*=; name*=\n\ntext", "a.eml")


def test_mail_without_readable_text():
    attachment = mail(b"%PDF-", maintype="application", subtype="pdf", filename="essay.pdf")
    assert "attachment essay.pdf (the PDF is damaged" in refusal(bytes(attachment))
    assert "encrypted" in refusal(bytes(mail(b"0", maintype="application", subtype="pkcs7-mime")))
    assert "encrypted" in refusal(bytes(mail("-----BEGIN PGP MESSAGE-----\n\nabc")))
    assert "damaged" in refusal("MIME-Version: 1.0\nContent-Type: multipart/mixed\n\ntext")
