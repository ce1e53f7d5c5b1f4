"""The built site in headless Chromium, with no network. Run with `make browser`.

CHROMIUM names the browser if it is not on PATH, and SITE a site other than _build/html.
"""

import functools
import http.server
import json
import os
import re
import shutil
import threading
import zipfile
from pathlib import Path
from urllib.parse import unquote, urldefrag

import numpy as np
import pytest

pytestmark = pytest.mark.browser

ROOT = Path(__file__).resolve().parents[2]
SITE = Path(os.environ.get("SITE", ROOT / "_build" / "html"))
PAGES = sorted(path.relative_to(SITE).as_posix() for path in (SITE / "book").rglob("*.html"))
PHONE = {"viewport": {"width": 375, "height": 720}, "has_touch": True, "color_scheme": "dark"}
PATIENCE = 120_000  # Milliseconds for a page to load, while other checks keep the machine busy.

# What is left of the article's text once typeset mathematics and code are taken out.
PROSE = """() => {
    const article = document.querySelector("article.bd-article").cloneNode(true);
    article.querySelectorAll("mjx-container, pre, code, style, script").forEach(e => e.remove());
    return article.textContent;
}"""
UNFOLD = """() => {
    document.querySelectorAll("article details").forEach(fold => fold.open = true);
    document.querySelectorAll(".toggle-hidden").forEach(fold => fold.classList.remove("toggle-hidden"));
}"""
# The cells of a chapter and the examples of the API reference that would have to wrap or scroll.
WIDE_CODE = """() => [...document.querySelectorAll(".cell_input pre, .doctest pre")].filter(code => {
    code.style.whiteSpace = "pre";
    return code.scrollWidth > code.clientWidth;
}).map(code => code.textContent.slice(0, 60))"""


class QuietHandler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture(scope="module")
def address():
    assert PAGES, f"there is no site in {SITE}: run `make book`"
    handler = functools.partial(QuietHandler, directory=SITE)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "install Chromium, or name it in CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])


@pytest.fixture
def visit(browser, address):
    """Opens a page. The test fails on any console error, failed request or request to another host."""
    faults = []

    def block(route):
        faults.append(f"remote request: {route.request.url}")
        route.abort()

    def open_page(path, **device):
        page = browser.new_context(**device).new_page()
        page.set_default_timeout(PATIENCE)
        page.route(lambda url: not url.startswith(address), block)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("response", lambda response: response.status >= 400 and faults.append(response.url))
        assert page.goto(address + path).ok, f"the site has no page {path}"
        page.evaluate("async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }")
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert faults == []


@functools.cache
def anchors(path):
    from bs4 import BeautifulSoup

    return {
        tag["id"] for tag in BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser").select("[id]")
    }


def is_broken(link):
    name, fragment = urldefrag(link)
    path = SITE / unquote(name.partition("?")[0])
    return not path.is_file() or (fragment and unquote(fragment) not in anchors(path))


@pytest.mark.parametrize("name", PAGES)
def test_page_is_whole_and_fits_a_phone(visit, address, name):
    page = visit(name)
    assert page.locator(".math:not(:has(mjx-container))").all_text_contents() == []
    assert page.locator("mjx-merror, mjx-mtext[style*='color: red']").count() == 0
    prose = page.evaluate(PROSE)
    assert [
        raw for raw in ("$$", "\\(", "\\[", "\\begin", "\\frac", "^{", "_{", "```", "~~~") if raw in prose
    ] == []

    links = page.eval_on_selector_all("a[href]", "links => links.map(a => a.href)")
    internal = {link.removeprefix(address) for link in links if link.startswith(address)}
    assert sorted(filter(is_broken, internal)) == []
    images = page.eval_on_selector_all("article img", "all => all.map(i => [i.src, i.alt, i.naturalWidth])")
    assert [source for source, alt, width in images if not width or " " not in alt] == []

    page.evaluate(UNFOLD)
    assert page.evaluate(WIDE_CODE) == []

    page.set_viewport_size(PHONE["viewport"])
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


@pytest.mark.parametrize("device", [{}, PHONE], ids=["desktop", "phone"])
def test_a_subheading_is_smaller_and_no_bolder_than_a_heading(visit, device):
    page = visit("book/instructors.html", **device)
    style = "h => [parseFloat(getComputedStyle(h).fontSize), Number(getComputedStyle(h).fontWeight)]"
    size, weight = page.locator("article h2").first.evaluate(style)
    sub_size, sub_weight = page.locator("article h3").first.evaluate(style)
    assert sub_size < size
    assert sub_weight <= weight


def test_the_links_of_a_notebook_lead_somewhere_on_the_site():
    # The workflow points them at the site as they are written, anchors included.
    text = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "book").glob("*.ipynb"))
    links = set(re.findall(r"\]\(([\w/]+)\.(?:ipynb|md)(#[^)]+)?\)", text))
    assert ("one_scenario", "#theorem-1") in links
    assert sorted(filter(is_broken, (f"book/{page}.html{anchor}" for page, anchor in links))) == []


def test_the_front_page_leads_to_the_introduction(visit, address):
    page = visit("book/references.html")
    page.goto(address + "index.html", wait_until="commit")
    page.wait_for_url("**/book/intro.html")


def test_the_menu_opens_on_a_phone(visit):
    page = visit("book/references.html", **PHONE)
    page.locator("button.primary-toggle:visible").tap()
    page.locator(".bd-sidebar-primary").get_by_role("link", name="API reference").tap(timeout=5000)
    page.wait_for_url("**/api.html")


def test_search_finds_theorem_1(visit):
    page = visit("book/references.html")
    page.locator(".search-button__button:visible").first.click()
    page.locator("input[type=search]:visible").fill("Theorem 1")
    page.keyboard.press("Enter")
    page.locator("#search-results a[href*='one_scenario.html']", has_text="Theorem 1").first.click()
    page.wait_for_url("**/one_scenario.html*")
    assert page.locator(".theorem > .admonition-title", has_text="Theorem 1").count() >= 1


def test_the_sidebar_numbers_the_chapters_and_labels_the_core(visit, tools):
    from contents import chapter_numbers, core_chapters

    page = visit("book/references.html")
    links = page.eval_on_selector_all(
        ".bd-docs-nav a.reference", "all => all.map(a => [a.href, a.textContent.trim()])"
    )
    titles = {Path(address).stem: title for address, title in links}
    numbers = {name: int(title.partition(".")[0]) for name, title in titles.items() if title[0].isdigit()}
    assert numbers == chapter_numbers()
    assert [name for name, title in titles.items() if title.endswith(" core")] == core_chapters()


def test_a_chapters_number_stays_out_of_its_sections_theorems_and_exercises(visit):
    page = visit("book/one_scenario.html")
    assert page.locator("article .section-number").all_text_contents() == ["7. "]
    assert page.locator(".theorem > .admonition-title").first.inner_text().startswith("Theorem 1 ")
    titles = page.locator(".exercise > .admonition-title").all_inner_texts()
    assert [title.split()[:2] for title in titles[:2]] == [["Exercise", "1"], ["Exercise", "2"]]


def test_the_api_starts_with_the_problem_and_a_link_opens_a_folded_entry(visit):
    page = visit("book/api.html#helpers.KNN")
    names = page.eval_on_selector_all("article dt.sig", "all => all.map(entry => entry.id)")
    assert names[0] == "helpers.TwoStage"
    assert names.index("helpers.compare") < names.index("helpers.AD")
    assert sum(name.endswith(".score") for name in names) == 1
    assert page.locator("[id='helpers.KNN']").is_visible()
    assert not page.locator("[id='helpers.AD']").is_visible()


def test_the_installation_page_offers_the_files(visit):
    page = visit("book/install.html")
    if repository := os.environ.get("GITHUB_REPOSITORY"):
        assert f"git clone https://github.com/{repository}" in page.locator("article").first.inner_text()
    for text, suffix in {"Course archive": ".zip", "Python package": ".whl"}.items():
        with page.expect_download() as download:
            page.locator(".book-buttons").get_by_text(text).click()
        assert download.value.suggested_filename.endswith(suffix)
        assert zipfile.is_zipfile(download.value.path())


def test_a_chapter_offers_its_notebook_with_and_without_solutions(visit):
    page = visit("book/first_lesson.html")
    links = dict(page.eval_on_selector_all(".book-buttons a", "all => all.map(a => [a.textContent, a.href])"))
    assert links["Notebook"] == page.locator("a.btn-download-source-button").first.evaluate("a => a.href")
    whole = page.request.get(links["Notebook"])
    for_students = page.request.get(links["Without solutions"]).text()
    assert '"solution"' in whole.text()
    assert '"solution"' not in for_students
    assert "check_answer(" in for_students
    assert '"source_hidden": true' in for_students

    repository = os.environ.get("GITHUB_REPOSITORY")
    if repository:
        assert f"/github/{repository}/" in links["Open in Colab"]
        assert f"github.com/{repository}/archive/" in whole.text()
    else:
        assert "Open in Colab" not in links
        written = json.loads((ROOT / "book" / "first_lesson.ipynb").read_bytes())
        assert code_of(whole.json()) == code_of(written)


def code_of(notebook):
    return ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]


def test_a_check_is_folded_until_asked_for_and_a_figure_has_its_caption(visit):
    page = visit("book/first_lesson.html")
    check = page.locator(".tag_check").first
    assert not check.locator("pre").is_visible()
    check.get_by_text("Show the check").click()
    assert "assert" in check.locator("pre").inner_text()
    assert page.locator("figure:has(img) figcaption").count() == page.locator("article img").count() > 0


def test_a_solution_is_folded_until_asked_for(visit):
    solution = visit("book/newsvendor.html").locator(".solution:has(.cell)").first
    assert not solution.locator(".cell").first.is_visible()
    solution.locator("> .admonition-title").click()
    solution.locator(".cell").first.wait_for(state="visible")


def reading(figure, name):
    return float(figure.locator(f"output[name={name}]").inner_text().replace(",", "").replace("−", "-"))


@pytest.mark.parametrize("name", ["intro", "newsvendor"])
def test_the_interactive_figure_follows_the_keyboard(visit, name):
    figure = visit(f"book/{name}.html").locator(".forecast-explorer").first
    figure.locator("output[name=cost]:not(:empty)").wait_for()
    order, cost = reading(figure, "order"), reading(figure, "cost")
    figure.get_by_role("slider").press("ArrowRight")
    assert reading(figure, "order") > order
    assert reading(figure, "cost") < cost


@pytest.mark.parametrize("unreliable", [False, True])
def test_the_interactive_figure_follows_a_finger_and_gets_the_cost_right(visit, unreliable):
    figure = visit("book/newsvendor.html", **PHONE).locator(".forecast-explorer").first
    figure.get_by_role("checkbox").set_checked(unreliable)
    figure.locator("svg").tap(position={"x": 240, "y": 100})
    forecast, order = reading(figure, "forecast"), reading(figure, "order")
    assert forecast > 80
    assert order == (2 * forecast if unreliable else forecast)

    grid = (np.arange(1000) + 0.5) / 1000
    demand, stock = 100 * grid[:, None], order * (grid if unreliable else 1)
    left, short = np.maximum(stock - demand, 0), np.maximum(demand - stock, 0)
    cost = 300 * stock - 4000 * np.minimum(stock, demand) + 300 * left + 4000 * short  # (11)
    assert reading(figure, "cost") == pytest.approx(cost.mean(), abs=2)
