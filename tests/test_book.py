"""Build the book with warnings as errors, and read it with no network."""

import inspect
import re
import subprocess
import sys
from html import unescape

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from package_map import FOLDERS, public_members, public_names, sources
from pages import PARTS

import tasks

PIXEL = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk"
    "YPhfDwAChwGA60e6kgAAAABJRU5ErkJggg=="
)


def build(source, output):
    command = [sys.executable, *tasks.sphinx(source, output)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")


def built(source, output):
    result = build(source, output)
    if result.returncode:
        pytest.fail(result.stderr, pytrace=False)
    return output / "html"


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return built(tasks.ROOT, tmp_path_factory.mktemp("book"))


@pytest.fixture(scope="module")
def pages(book):
    paths = book.rglob("*.html")
    return {path.relative_to(book).as_posix(): path.read_text("utf-8") for path in paths}


def links(html):
    return re.findall(r'href="([\w./]+)\.html"', html)


def test_the_contents_list_every_chapter_and_page(pages):
    contents = pages["nbs/index.html"].partition('id="contents"')[2].partition("</article>")[0]
    parts = re.findall(r'class="caption-text">(.*?)<', contents)
    assert parts == ["Before you start", *PARTS, "Reference", "The engine"]
    chapters = [
        f"{folder}/{path.stem}"
        for folder in PARTS.values()
        for path in sorted(tasks.ROOT.glob(f"nbs/{folder}/*.ipynb"))
    ]
    assert links(contents)[2 : 2 + len(chapters)] == chapters
    reference = {path.stem for path in tasks.ROOT.glob("docs/*.md")}
    assert set(re.findall(r'href="\.\./docs/(\w+)\.html"', contents)) == reference


def test_the_sidebar_holds_every_notebook_but_shows_the_engine_by_folder(book, tab):
    tab.goto((book / "nbs" / "index.html").as_uri())
    notebooks = {path[4:-6] for path in tasks.NOTEBOOKS} - {"index"}
    assert notebooks <= set(links(tab.inner_html(".sidebar-tree")))
    assert tab.locator(".sidebar-tree a[href*='docs/engine/']:visible").count() == len(FOLDERS)
    assert tab.locator(".sidebar-tree a[href^='engine/data/']:visible").count() == 0


def test_a_search_lists_the_glossary_before_the_engine(book, tab):
    tab.goto((book / "search.html").as_uri() + "?q=exposure")
    tab.get_by_text("Search finished").wait_for()
    found = tab.locator("ul.search a").evaluate_all("all => all.map(link => link.href)")
    in_engine = ["/engine/" in link for link in found]
    assert any(in_engine) and in_engine == sorted(in_engine)
    assert any("glossary" in link for link in found)


def test_the_links_of_the_readme_lead_to_files():
    targets = re.findall(r"\]\((?!https:|#)(.*?)\)", (tasks.ROOT / "README.md").read_text("utf-8"))
    assert targets
    assert [target for target in targets if not (tasks.ROOT / target).exists()] == []


def test_no_page_shows_a_directive_or_loads_anything_from_the_network(pages):
    unwanted = r'class="c1">#\||jupyter\.widget|(?:src|<link[^>]*href)="(?:https?:)?//'
    assert [name for name, html in pages.items() if re.search(unwanted, html)] == []


def test_the_reference_has_every_public_name_and_member(pages):
    expected = set()
    for objects in public_names().values():
        for name, value in objects.items():
            members = public_members(value) if inspect.isclass(value) else []
            expected |= {name, *(f"{name}.{member}" for member in members)}
    reference = "".join(html for name, html in pages.items() if name.startswith("docs/api/"))
    entries = re.findall(r'id="(popage_nb\.[\w.]+)"', reference)
    assert sorted(entries) == sorted(expected)


def test_the_page_for_contributors_has_every_module(pages):
    names = [module.rpartition(".")[2] for module in sources()]
    assert [name for name in names if f">{name}<" not in pages["docs/contributing.html"]] == []


def test_every_formula_is_typeset_offline(book, pages, tab):
    failed = []
    tab.on("requestfailed", lambda request: failed.append(request.url))
    tab.goto((book / "index.html").as_uri())
    tab.wait_for_url("**/nbs/index.html")
    tab.goto((book / "nbs" / "paper" / "02_process.html").as_uri())
    tab.wait_for_selector(".math mjx-container svg")

    formula = r'class="[^"]*\bmath notranslate[^>]*>\s*\\[(\[](.*?)\\[)\]]\s*</(?:span|div)>'
    formulas = [
        (name, unescape(tex))
        for name, html in pages.items()
        for tex in re.findall(formula, html, re.DOTALL)
    ]
    assert len(formulas) == sum(html.count("math notranslate") for html in pages.values())
    mistakes = [["unknown", r"\alhpa"], ["unbalanced", r"\frac{1"]]
    is_wrong = "([page, tex]) => /<merror|mathcolor=.red/.test(MathJax.tex2mml(tex))"
    assert tab.evaluate(f"all => all.filter({is_wrong})", formulas + mistakes) == mistakes
    assert failed == []


def test_every_figure_has_a_caption_and_a_description(pages):
    images = {name: re.findall(r'<img alt="([^"]*)"', html) for name, html in pages.items()}
    assert sum(map(len, images.values())) > 100
    for name, descriptions in images.items():
        assert pages[name].count("<figcaption>") == len(descriptions), name
        assert all(len(text.split()) >= 4 for text in descriptions), name


@pytest.mark.parametrize("width", [390, 1366])
def test_a_page_fits_the_screen_and_its_code_fits_a_laptop(book, tab, width):
    tab.set_viewport_size({"width": width, "height": 768})
    for page in ("nbs/your_data/18_decisions", "nbs/paper/08_regions", "docs/api/deciding"):
        tab.goto((book / f"{page}.html").as_uri())
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        overflows = "all => all.some(code => code.scrollWidth > code.clientWidth)"
        assert tab.locator("article pre").evaluate_all(overflows) == (width == 390)


def test_a_cell_can_be_copied_and_its_notebook_downloaded(book, tab):
    tab.goto((page := book / "nbs/paper/01_idea.html").as_uri())
    assert tab.locator("button.copybtn").count() == tab.locator(".cell_input").count()
    file = page.parent / tab.get_attribute("a.download", "href")
    assert file.read_bytes() == (tasks.ROOT / "nbs/paper/01_idea.ipynb").read_bytes()


def small_book(folder, *cells, **metadata):
    (folder / "nbs").mkdir()
    notebook = new_notebook(cells=[new_markdown_cell("# Title"), *cells], metadata=metadata)
    nbformat.write(notebook, folder / "nbs" / "index.ipynb")
    return folder, folder / "_build"


def test_a_page_shows_stills_and_code_but_not_widgets_or_directives(tmp_path):
    widget = {"application/vnd.jupyter.widget-view+json": {"model_id": "a"}, "text/plain": "VBox"}
    state = {"application/vnd.jupyter.widget-state+json": {"state": {"a": {}}}}
    still = {"image/png": PIXEL}
    cells = [
        new_code_cell("#| default_exp small"),
        new_code_cell("#| hide\nbackstage"),
        new_code_cell("#| export\nonstage"),
        new_code_cell("apart", outputs=[new_output("display_data", d) for d in (widget, still)]),
        new_code_cell("together", outputs=[new_output("display_data", widget | still)]),
    ]
    book = built(*small_book(tmp_path, *cells, widgets=state))
    html = (book / "nbs" / "index.html").read_text("utf-8")
    assert html.count('class="cell_input') == 3
    assert html.count("<img") == 2
    assert "onstage" in html
    assert re.findall(r"#\||backstage|VBox|widget", html.partition("<body")[2]) == []
    assert 'src="http' not in html


def test_solutions_and_long_exports_are_folded(tmp_path, tab):
    answer = new_output("stream", text="forty-two")
    cells = [
        new_code_cell("#| export\nbrief = 1"),
        new_code_cell("#| export\ndef lengthy():" + "\n    step()" * 40),
        new_code_cell("# Solution\nworking", outputs=[answer]),
    ]
    tab.goto((built(*small_book(tmp_path, *cells)) / "nbs" / "index.html").as_uri())
    words = r"brief|step|working|forty-two"
    assert re.findall(words, tab.inner_text("article")) == ["brief"]
    assert "Show lengthy (41 lines)" in tab.inner_text("article")
    tab.get_by_text("Show the solution").click()
    assert re.findall(words, tab.inner_text("article")) == ["brief", "working", "forty-two"]


def test_a_broken_link_fails_the_build(tmp_path):
    result = build(*small_book(tmp_path, new_markdown_cell("[Gone](01_gone.ipynb)")))
    assert result.returncode != 0
    assert "01_gone.ipynb" in result.stderr
