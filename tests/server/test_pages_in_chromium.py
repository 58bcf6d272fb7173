"""The demo's page in Chromium, which holds the demo's PKCS#12 file and runs no script."""

import json
import os
import re

import pytest
from playwright.sync_api import sync_playwright

from aa.cli.demo_site import BUNDLE, BUNDLE_PASSWORD, build_demo
from tests.support.messages import USER, aggregate, named_entity
from tests.support.tools import AA, Daemon, free_port, run, tool

ODD = "<img src=//x.invalid> \u202eZ" + "w" * 90
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def chromium(playwright, folder, url):
    home, profile = folder / "home", folder / "profile"
    store = home / ".pki" / "nssdb"
    store.mkdir(parents=True)
    run(tool("certutil"), "-N", "-d", f"sql:{store}", "--empty-password")
    run(tool("pk12util"), "-i", folder / BUNDLE, "-d", f"sql:{store}", "-W", BUNDLE_PASSWORD)
    # In place of the dialogue in which a person chooses the certificate.
    choice = {"auto_select_certificate": {f"{url},*": {"setting": {"filters": [{}]}}}}
    (profile / "Default").mkdir(parents=True)
    (profile / "Default" / "Preferences").write_text(
        json.dumps({"profile": {"content_settings": {"exceptions": choice}}})
    )
    return playwright.chromium.launch_persistent_context(
        profile,
        executable_path=tool("chromium"),
        args=FLAGS,
        env=os.environ | {"HOME": str(home)},
        base_url=url,
        ignore_https_errors=True,
        java_script_enabled=False,
    )


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    port = free_port()
    built = build_demo(tmp_path_factory.mktemp("demo"), port)
    more = [named_entity(f"urn:test:{n}", f"Test service {n:02}") for n in range(25)]
    more.append(named_entity("urn:test:odd", ODD))
    (built.site / "metadata" / "more.xml").write_text(aggregate(*more))
    with Daemon([*AA, "serve", built.site, "--workers", 1], port, built.folder / "log"):
        yield built, f"https://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def browser(demo):
    with sync_playwright() as playwright, chromium(playwright, demo[0].folder, demo[1]) as context:
        yield context


@pytest.fixture
def page(browser, demo):
    seen, complaints = [], []
    with browser.new_page() as page:
        page.on("request", lambda request: seen.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto("/me")
        yield page
    assert [url for url in seen if not url.startswith(demo[1] + "/")] == []
    assert [text for text in complaints if "Content Security Policy" in text] == []


def test_a_screen_reader_finds_each_part_by_role_and_name(page):
    assert page.get_by_role("heading", level=1).inner_text() == page.title()
    assert "accepted and registered" in page.title()
    assert "assurance:bronze" in page.get_by_role("region", name="Your certificate").inner_text()
    portal = page.get_by_role("listitem").filter(has_text="sp.example.org")
    assert portal.get_by_role("definition").all_inner_texts() == [
        "test1@example.org",
        "test1@example.org",
        "grid-users",
    ]
    link = page.get_by_role("region", name="Whom to contact").get_by_role("link")
    assert link.get_attribute("href") == "mailto:help@example.org"


def test_one_click_selects_the_whole_dn(page):
    page.get_by_text(USER).click()
    assert page.evaluate("getSelection().toString()") == USER


def test_the_keyboard_alone_downloads_an_assertion_that_verifies(page, demo, cli):
    built = demo[0]
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    assert page.locator(":focus").inner_text() == "Download assertion"
    with page.expect_download() as started:
        page.keyboard.press("Enter")
    assert started.value.suggested_filename == "assertion.xml"
    verify = ("verify", started.value.path(), "--metadata", built.metadata, "--cert")
    assert "urn:example:grid:submit-jobs" in cli(*verify, built.folder / "user1.crt").stdout
    assert cli(*verify, built.folder / "user2.crt").exit_code == 1


def test_searching_and_paging_need_no_script(page):
    page.get_by_role("searchbox", name="Find a service").fill("TEST service")
    page.keyboard.press("Enter")
    page.wait_for_url(re.compile("q=TEST"))
    assert page.get_by_role("heading", level=3).count() == 20
    page.get_by_role("navigation").get_by_role("link", name="Next").click()
    page.wait_for_url(re.compile("page=2"))
    names = page.get_by_role("heading", level=3).all_inner_texts()
    assert names == [f"Test service {n}" for n in range(20, 25)]


def test_a_name_from_metadata_stays_text_in_the_browser(page):
    name = page.get_by_role("heading", level=3).first.inner_text()
    assert name == ODD.replace("\u202e", "\\u202e")
    assert page.locator("img").count() == 0


def luminance(colour):
    parts = [int(n) / 255 for n in re.findall(r"\d+", colour)[:3]]
    linear = [p / 12.92 if p <= 0.04045 else ((p + 0.055) / 1.055) ** 2.4 for p in parts]
    return sum(p * weight for p, weight in zip(linear, (0.2126, 0.7152, 0.0722), strict=True))


COLOURS = """[...document.querySelectorAll("body *")].map(element => {
    let behind = element;
    while (getComputedStyle(behind).backgroundColor == "rgba(0, 0, 0, 0)")
        behind = behind.parentElement;
    return [getComputedStyle(element).color, getComputedStyle(behind).backgroundColor];
})"""


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_both_pages_fit_a_phone_and_have_the_contrast_of_wcag_aa(page, scheme):
    page.set_viewport_size({"width": 320, "height": 640})
    page.emulate_media(color_scheme=scheme)
    for path in ("/me", "/"):
        page.goto(path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 320
        for text, behind in (map(luminance, pair) for pair in page.evaluate(COLOURS)):
            assert (max(text, behind) + 0.05) / (min(text, behind) + 0.05) >= 4.5
        background = page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert (luminance(background) < 0.5) == (scheme == "dark")


@pytest.mark.parametrize("width", [320, 391, 700])
def test_fingerprints_break_between_bytes(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto("/")
    # The boxes of each run of text. A byte that was broken would have two.
    boxes = """code => [...code.childNodes].filter(node => node.nodeType == 3).map(node => {
        const range = document.createRange();
        range.selectNode(node);
        return [node.data.length, range.getClientRects().length, range.getBoundingClientRect().top];
    })"""
    runs = page.locator(".fingerprint").first.evaluate(boxes)
    assert {(length <= 3, count) for length, count, _ in runs} == {(True, 1)}
    assert (len(runs), len({top for *_, top in runs}) > 1) == (32, True)
