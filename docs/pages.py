"""A Sphinx extension that turns notebooks into pages, and writes the pages that list things."""

import ast
import base64
import json
import re
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

from api_entries import ENTRY, entry
from api_outputs import with_outputs
from docutils import nodes
from package_map import FOLDERS, PARTS, chapters
from sphinx.application import Sphinx

Json = dict[str, Any]

FRONT = ("installing", "limits")
REFERENCE = "api files notes glossary translations validation benchmarks bibliography contributing"
CAPTION = re.compile(r"^#\| fig-(cap|alt): (.*)", re.MULTILINE)  # each may take several lines
DIRECTIVE = re.compile(r"^# ?\| *(\w+).*\n?", re.MULTILINE)
SUMMARY = re.compile(r'^#\| code-summary: "(.*)"', re.MULTILINE)  # folds a cell under this name
WIDGET = "application/vnd.jupyter.widget-view+json"
NARROW = 560  # pixels: a picture up to this width can be read when it is shrunk to fit a phone
LONGEST_OPEN_CELL = 30  # lines of exported code


def fenced(directive: str, *lines: str) -> str:
    """A MyST directive."""
    return "\n".join([f"````{{{directive}}}", *lines, "````", ""])


def toctree(root: Path, paths: list[Path], *options: str) -> str:
    """A list of pages, which the sidebar also shows."""
    entries = [f"/{path.relative_to(root).with_suffix('').as_posix()}" for path in paths]
    return fenced("toctree", ":maxdepth: 1", *options, "", *entries) if entries else ""


def contents(root: Path) -> str:
    """The table of contents: the readers' chapters, the reference, and the engine's folders."""
    pages = {page.stem: page for page in root.glob("docs/*.md")}
    parts = {"Before you start": [pages[name] for name in FRONT if name in pages]}
    parts |= {part: sorted(root.glob(f"nbs/{folder}/*.ipynb")) for part, folder in PARTS.items()}
    parts["Reference"] = [pages[name] for name in REFERENCE.split() if name in pages]
    folders = sorted(root.glob("docs/engine/*.md"), key=lambda page: FOLDERS.index(page.stem))
    parts["The engine"] = folders + sorted(root.glob("nbs/engine/*.ipynb"))
    trees = [toctree(root, paths, f":caption: {part}") for part, paths in parts.items()]
    return "\n".join(["## Contents", *trees])


def stills(outputs: list[Json]) -> list[Json]:
    """A cell's outputs without their widgets, which need a kernel."""
    kept = []
    for output in outputs:
        data = output.get("data", {})
        if data.pop(WIDGET, None) is None or set(data) - {"text/plain"}:
            kept.append(output)
    return kept


def only_imports(source: str) -> bool:
    """Whether a cell imports, and defines no function or class."""
    kinds = {type(node) for node in ast.parse(source).body}
    return bool(
        kinds & {ast.Import, ast.ImportFrom} and not kinds & {ast.FunctionDef, ast.ClassDef}
    )


def fold(cell: Json, tag: str, what: str) -> None:
    """Fold a cell's code ("hide-input"), or its code and its output ("hide-cell")."""
    cell["metadata"].setdefault("tags", []).append(tag)
    prompts = {"code_prompt_show": f"Show {what}", "code_prompt_hide": f"Hide {what}"}
    cell["metadata"].setdefault("mystnb", {}).update(prompts)


def fold_export(cell: Json) -> None:
    """Fold an exported cell if it is long, or if it only imports."""
    lines = len(cell["source"].splitlines())
    if only_imports(cell["source"]):
        fold(cell, "hide-input", "this module's imports")
    elif lines > LONGEST_OPEN_CELL:
        names = re.findall(r"^(?:def|class) (\w+)", cell["source"], re.MULTILINE)
        fold(cell, "hide-input", f"{', '.join(names) or 'the code'} ({lines} lines)")


def size_of(cell: Json) -> Json:
    """The options that show a cell's picture at half the size at which it is stored."""
    for output in cell["outputs"]:
        if png := "".join(output.get("data", {}).get("image/png", "")):
            width = int.from_bytes(base64.b64decode(png[:32])[16:20]) // 2  # from its header
            return {"width": f"{width}px", "classes": "wide" if width > NARROW else "narrow"}
    return {}


def caption(cell: Json, source: str) -> None:
    """Give a cell's figure its caption, and its description for those who cannot see it."""
    lines = CAPTION.findall(source)
    below, instead = (" ".join(text for key, text in lines if key == k) for k in ("cap", "alt"))
    if below:
        figure = {"figure": {"caption": below}, "image": {"alt": instead or below, **size_of(cell)}}
        cell["metadata"].setdefault("mystnb", {}).update(figure)


def shown(cell: Json) -> bool:
    """Take the directives and widgets out of a cell, and say whether to show what is left."""
    if cell["cell_type"] != "code":
        return True
    source = "".join(cell["source"])
    directives = set(DIRECTIVE.findall(source))
    cell["source"] = DIRECTIVE.sub("", source).strip()
    cell["outputs"] = stills(cell["outputs"])
    caption(cell, source)
    if directives & {"export", "exporti", "exports"}:
        cell["metadata"].setdefault("tags", []).append("exported")
        fold_export(cell)
    elif source.partition("\n")[0].strip() == "# Solution":
        cell["source"] = cell["source"].partition("\n")[2].strip()
        fold(cell, "hide-cell", "the solution")
    elif summary := SUMMARY.search(source):
        fold(cell, "hide-input", summary[1])
    return bool(cell["source"]) and "hide" not in directives


def notebook_page(source: str, ending: str) -> str:
    """A notebook as the book shows it, with some more Markdown at its end."""
    notebook = json.loads(source)
    notebook["metadata"] = {"language_info": {"name": "python", "pygments_lexer": "ipython3"}}
    notebook["cells"] = [cell for cell in notebook["cells"] if shown(cell)]
    if ending:
        last = {"cell_type": "markdown", "id": "ending", "metadata": {}, "source": ending}
        notebook["cells"].append(last)
    return json.dumps(notebook)


def module_table() -> str:
    """The modules by folder, each linked to its notebook."""
    links: dict[str, list[str]] = {folder: [] for folder in (*FOLDERS, "")}
    for module, notebook in chapters().items():
        folder, _, name = module.rpartition(".")
        links[folder].append(f"[`{name}`](../{notebook})")
    rows = [f"| {folder or 'the top'} | {', '.join(row)} |" for folder, row in links.items()]
    return "\n".join(["| Folder | Modules |", "|---|---|", *rows])


def filled_in(text: str, root: Path, page: Path) -> str:
    """A Markdown page, with what its placeholders stand for."""
    if "<!-- modules -->" in text:
        text = text.replace("<!-- modules -->", module_table())
    if "<!-- notebooks -->" in text:  # those of the engine's folder that the page is named after
        notebooks = sorted(root.glob(f"nbs/engine/{page.name}/*.ipynb"))
        text = text.replace("<!-- notebooks -->", toctree(root, notebooks))
    if "<!-- subpages -->" in text:  # those that it links to in its own folder, in that order
        linked = dict.fromkeys(re.findall(rf"\]\(({page.name}/\w+\.md)\)", text))
        subpages = [root / page.parent / link for link in linked]
        text = text.replace("<!-- subpages -->", toctree(root, subpages, ":hidden:"))
    return ENTRY.sub(lambda match: fenced("eval-rst", entry(match[1])), text)


def read_source(app: Sphinx, page: str, source: list[str]) -> None:
    """Prepare a notebook, or fill in the placeholders of a Markdown page."""
    root = Path(app.srcdir)
    if page.startswith("nbs/"):
        download = f"{{download}}`Download this notebook </{page}.ipynb>`"
        ending = contents(root) if page == app.config.root_doc else download
        source[0] = notebook_page(source[0], ending)
    else:
        if page.startswith("docs/api/"):
            source[0] = with_outputs(source[0])
        source[0] = filled_in(source[0], root, Path(page))


def uncaption_tables(app: Sphinx, page: nodes.document) -> None:
    """myst-nb gives a cell's caption to each of its outputs. Leave it on the picture alone."""
    for figure in list(page.findall(nodes.figure)):
        if not any(figure.findall(nodes.image)):
            figure.replace_self([part for part in figure if not isinstance(part, nodes.caption)])


def finish(app: Sphinx, error: Exception | None) -> None:
    """Copy MathJax into the book, and lead from its top folder to its front page."""
    if error is None:
        output, mathjax = Path(app.outdir), str(files("mathjax") / "static" / "mathjax")
        script = output / "_static" / app.config.mathjax_path
        script.parent.mkdir(exist_ok=True)
        shutil.copy(Path(mathjax, "es5", script.name), script)
        shutil.copy(Path(mathjax, "LICENSE"), script.parent)
        redirect = f'<meta http-equiv="refresh" content="0; url={app.config.root_doc}.html">'
        (output / "index.html").write_text(f"<!doctype html>\n{redirect}\n", "utf-8")


def setup(app: Sphinx) -> None:
    """Connect to Sphinx's events."""
    app.connect("source-read", read_source)
    app.connect("doctree-read", uncaption_tables)
    app.connect("build-finished", finish)
