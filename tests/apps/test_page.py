"""The demo's page in headless Chromium."""

import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.apps.servers import running

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.extended, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def server():
    with running("demo", "--serve") as server:
        yield server


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser, server):
    """The page, which must raise no error, open no dialog, and ask no other host for anything."""
    with browser.new_context() as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda request: server.url in request.url or faults.append(request.url))
        page.goto(server.url)
        expect(page.locator("#target")).to_contain_text("医生")
        yield page
        assert not faults


def translate(page, server, text):
    page.fill("#source", text)
    expect(page.locator("#target")).to_have_text(server.translate(text))
    expect(page.locator("#source-words .word").first).to_be_attached()


def point_at(page, side, word):
    box = page.locator(f"{side} .word", has_text=word).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_typing_translates_and_pointing_lights_partners(page, server):
    page.fill("#source", "😀 ")
    page.locator("#source").press_sequentially("Mary bought the book.")
    expect(page.locator("#target")).to_have_text(server.translate("😀 Mary bought the book."))
    point_at(page, "#source-words", "book")
    expect(page.locator(".lit")).to_have_text(["book", "书"])
    point_at(page, "#target", "玛丽")
    expect(page.locator(".lit")).to_have_text(["Mary", "玛丽"])


def test_doubts_are_marked_and_other_translations_are_listed(page, server):
    translate(page, server, "Mary bought the zorb.")
    expect(page.locator(".doubtful")).to_have_text(["zorb", "zorb"])
    expect(page.locator("#notes")).to_contain_text("“zorb” is unknown")
    page.click("#show-others")
    others = server.post("/translate", q="Mary bought the zorb.", alternatives=5).json()["alternatives"]
    assert others
    expect(page.locator("#others-list span")).to_have_text(others)


def test_why_draws_the_derivation_and_offers_it_as_svg(page):
    page.click("#show-why")
    expect(page.locator("#why svg")).to_contain_text("医生")
    page.locator(".templates li").last.hover()
    expect(page.locator("#why g:not(.faded)")).to_have_count(1)
    with page.expect_download() as download:
        page.get_by_text("Save as SVG").click()
    assert "doctor" in ElementTree.parse(download.value.path()).getroot().itertext()


def test_by_keyboard_a_correction_changes_the_next_sentence_and_is_undone(page, server):
    before = server.translate("Mary bought the kite.")
    translate(page, server, "Tom likes the kite.")
    page.focus("#target")
    page.keyboard.press("ArrowRight")
    expect(page.locator(".lit")).to_have_text(["Tom", "汤姆"])
    for key in ("Tab", "Tab", "Tab", "Enter", "Control+A"):
        page.keyboard.press(key)
    page.keyboard.insert_text("汤姆喜欢风筝。")
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#learned-list span")).to_have_text(["Tom likes the kite.", "汤姆喜欢风筝。"])
    expect(page.locator("#target")).to_have_text("汤姆喜欢风筝。")
    page.fill("#source", "Mary bought the kite.")
    expect(page.locator("#target")).to_have_text("玛丽买了风筝。")
    page.get_by_role("button", name="Undo").press("Enter")
    expect(page.locator("#target")).to_have_text(before)
    expect(page.locator("#learned")).to_be_hidden()


def test_markup_in_a_text_does_nothing(page, server):
    markup = '<img src="/icon.svg" onload="alert(1)"> </svg><script>alert(2)</script> <u>Tom</u>'
    for panel in ("why", "others"):
        page.click(f"#show-{panel}")
    translate(page, server, f"Tom bought {markup} & a<b.")
    expect(page.locator("#why svg").first).to_contain_text("&")
    page.click("#show-correction")
    page.fill("#corrected", f"汤姆买了 {markup} & a<b。")
    page.click("#learn")
    expect(page.locator("#learned-list span").last).to_have_text(f"汤姆买了 {markup} & a<b。")
    assert page.locator("main img, main script, main u, main b").count() == 0
    page.get_by_role("button", name="Undo").click()
    expect(page.locator("#learned")).to_be_hidden()


def test_it_fits_a_phone_turns_dark_and_reads_right_to_left(page, server):
    def background():
        return sum(map(int, page.evaluate("getComputedStyle(document.body).backgroundColor")[4:-1].split(",")))

    page.set_viewport_size({"width": 340, "height": 700})
    page.click("#show-why")
    expect(page.locator("#why svg")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 340 and background() > 600
    page.emulate_media(color_scheme="dark")
    assert background() < 150
    translate(page, server, "שלום עולם")
    for side in ("#source-words", "#target"):
        first, second = (page.locator(f"{side} .word", has_text=word).bounding_box() for word in ("שלום", "עולם"))
        assert first["x"] > second["x"] > 100
