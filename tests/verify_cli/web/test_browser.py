"""The page in a real Chromium, from upload to download."""

import shutil
from pathlib import Path

import pypdfium2
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.launching import wait_until
from tests.verify_cli.web.serving import MARKUP, serving
from timemark._evidence import public_key_to_pem
from verify_cli import check_bundle

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]

PHONE = {"width": 360, "height": 700}
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    assert program, "Install Chromium: make system-packages"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Afterwards, no page may have erred, broken the policy or asked another server."""
    contexts, faults = [], []

    def open_page(client, **options):
        url = str(client.base_url)
        contexts.append(browser.new_context(timezone_id="Asia/Tokyo", **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(url) or faults.append(asked.url))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


def upload(page, label, name, content):
    page.get_by_label(label).set_input_files({"name": name, "mimeType": "", "buffer": content})


def save(page, link):
    with page.expect_download() as saving:
        page.get_by_role("link", name=link).click()
    return Path(saving.value.path()).read_bytes()


def assert_accessible(page):
    results = Axe().run(page)
    assert results.violations_count == 0, results.generate_report()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_file_is_dated_and_its_saved_bundle_passes_the_second_form(sealed, client, visit):
    page, text = visit(client), f"{sealed.marked}\n\nI added this.\n\n{sealed.said}"
    upload(page, "Drop or choose a file", f"{MARKUP}.txt", text.encode())
    page.get_by_role("button", name="Date it").click()
    expect(page.locator(".kicker")).to_contain_text(MARKUP)
    expect(page.get_by_role("heading", level=1)).to_be_focused()
    expect(page.locator(".summary")).to_contain_text("10:41:00 to 10:42:00 UTC")
    expect(page.locator(".local")).to_contain_text("19:41")
    assert (page.locator("main img, main b").count(), "owned" in page.title()) == (0, False)

    bundle, report = save(page, "Save the signed bundle"), save(page, "Save the report")
    trust = public_key_to_pem(sealed.world.authority.public_key)
    assert check_bundle(bundle, trust=trust).text == text
    assert (b"Statement of the examiner" in report, b"<img" in report) == (True, False)

    page.go_back()
    upload(page, "Drop or choose the bundle", "theirs.json", bundle)
    page.get_by_role("button", name="Check it").click()
    expect(page.locator(".checked")).to_contain_text("The bundle is genuine")


def test_the_statement_is_printed_on_one_page_of_its_own(sealed, client, visit):
    page = visit(client)
    page.get_by_label("Or paste the text").fill(f"{sealed.marked}\n\n{sealed.said}")
    page.get_by_role("button", name="Date it").click()
    expect(page.locator(".summary")).to_be_visible()
    for paper in ("A4", "Letter"):
        printed = pypdfium2.PdfDocument(page.pdf(format=paper))
        sheets = [sheet.get_textpage().get_text_range() for sheet in printed]
        [statement] = [sheet for sheet in sheets if "Statement of the examiner" in sheet]
        assert statement.startswith("Statement of the examiner")
        assert "Signature" in statement
        assert not any("Save the report" in sheet for sheet in sheets)


def test_the_form_works_without_a_script(sealed, client, visit):
    page = visit(client, java_script_enabled=False)
    page.get_by_label("Or paste the text").fill(sealed.said)
    page.get_by_role("button", name="Date it").click()
    assert "10:41:00 to 10:42:00 UTC" in page.locator(".summary").inner_text()
    assert b"timemark-bundle/2" in save(page, "Save the signed bundle")


def test_a_refused_file_is_named_where_a_screen_reader_is_taken(client, visit):
    page = visit(client)
    for name, content, cause in (
        (f"{MARKUP}.pdf", b"%PDF-1.7 and no more", f"{MARKUP}.pdf: "),
        ("large.txt", bytes(9 << 20), "limit of 8 MiB"),
    ):
        upload(page, "Drop or choose a file", name, content)
        page.get_by_role("button", name="Date it").click()
        expect(page.get_by_role("alert")).to_contain_text(cause)
        expect(page.get_by_role("alert")).to_be_focused()
    assert_accessible(page)


def test_a_long_search_shows_progress_and_is_cancelled_by_keyboard(stalled, visit):
    with serving(stalled.settings) as client:
        page = visit(client)
        page.get_by_label("Or paste the text").fill("Some text")
        for key in ("Tab", "Tab", "Enter"):
            page.keyboard.press(key)
        expect(page.get_by_text("1,000 of 4,000 keys")).to_be_visible()
        assert stalled.searches
        assert_accessible(page)
        page.keyboard.press("Enter")
        expect(page.get_by_role("status").first).to_have_text("Cancelled")
        wait_until(lambda: not stalled.searches)
        expect(page.get_by_label("Or paste the text")).to_have_value("Some text")


@pytest.mark.parametrize("options", [{}, {"viewport": PHONE, "color_scheme": "dark"}])
def test_axe_finds_no_fault_in_the_form_or_the_report(sealed, client, visit, options):
    page = visit(client, **options)
    page.get_by_text("Period, provider and other options").click()
    assert_accessible(page)
    struck = f"<p>{sealed.marked}</p><p>It is <s>not</s> so.</p><p>{sealed.said.upper()}</p>"
    upload(page, "Drop or choose a file", "page.html", struck.encode())
    page.get_by_role("button", name="Date it").click()
    expect(page.locator(".reservations")).to_contain_text("Warning 1")
    assert_accessible(page)
