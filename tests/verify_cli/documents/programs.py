"""Has the real LibreOffice, Chromium and pandoc write documents."""

import html
import os
import shutil
import subprocess

_NAMESPACES = " ".join(
    f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for prefix, name in {
        "office": "office",
        "style": "style",
        "text": "text",
        "table": "table",
        "draw": "drawing",
        "svg": "svg-compatible",
        "fo": "xsl-fo-compatible",
    }.items()
)


def writer_document(body, styles=""):
    """Flat ODT on small pages, with a running header and a page count in the footer."""
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<office:document {_NAMESPACES} xmlns:dc="http://purl.org/dc/elements/1.1/"
 xmlns:xlink="http://www.w3.org/1999/xlink" office:version="1.3"
 office:mimetype="application/vnd.oasis.opendocument.text">
<office:automatic-styles><style:page-layout style:name="small">
 <style:page-layout-properties fo:page-width="11cm" fo:page-height="14cm" fo:margin="0.8cm"/>
 <style:header-style><style:header-footer-properties fo:margin-bottom="0.4cm"/></style:header-style>
 <style:footer-style><style:header-footer-properties fo:margin-top="0.4cm"/></style:footer-style>
</style:page-layout><text:list-style style:name="numbered">
 <text:list-level-style-number text:level="1" style:num-format="1" style:num-suffix="."/>
 <text:list-level-style-number text:level="2" style:num-format="1" style:num-suffix="."/>
</text:list-style>{styles}</office:automatic-styles>
<office:master-styles><style:master-page style:name="Standard" style:page-layout-name="small">
 <style:header><text:p>Harbour report</text:p></style:header>
 <style:footer><text:p>Page <text:page-number/> of <text:page-count/></text:p></style:footer>
</style:master-page></office:master-styles>
<office:body><office:text>{body}</office:text></office:body></office:document>"""


def writer_paragraphs(paragraphs):
    return "".join(f"<text:p>{html.escape(text)}</text:p>" for text in paragraphs)


def save_with_libreoffice(sources, file_format, profile, folder=None):
    """Convert all `sources` in one launch. The results lie in `folder`, or beside them."""
    _run(
        "soffice",
        f"-env:UserInstallation={profile.as_uri()}",
        *("--headless", "--convert-to", file_format, "--outdir", folder or sources[0].parent),
        *sources,
    )


def convert_with_pandoc(markdown, target):
    source = target.with_name(f"{target.name}.source")
    source.write_text(markdown, encoding="utf-8")
    _run("pandoc", "-s", "-f", "gfm", "-M", "pagetitle=Report", "-o", target, source)
    source.unlink()
    return target.read_bytes()


def print_with_chromium(page, target):
    """Print as the print dialogue does: with date, title, address and page numbers."""
    chromium(target.with_suffix(".profile"), f"--print-to-pdf={target}", page.as_uri())
    return target.read_bytes()


def chromium(profile, *arguments):
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return _run(
        "chromium",
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        *(["--no-sandbox"] if is_root else []),
        f"--user-data-dir={profile}",
        *arguments,
    ).decode()


def _run(program, *arguments):
    path = shutil.which(program)
    assert path, f"these tests need {program} on the PATH"
    return subprocess.run([path, *arguments], check=True, capture_output=True, timeout=300).stdout
