"""A Sphinx extension that turns notebooks into pages, and writes the pages that list things."""

import ast
import inspect
import json
import re
import shutil
import textwrap
from importlib.resources import files
from pathlib import Path
from typing import Any

from package_map import chapters, layers, public_names, sources
from sphinx.application import Sphinx

Json = dict[str, Any]

PARTS = {  # the first digits of the chapters' numbers
    "The process": "0",
    "Estimating equations": "1",
    "Confidence": "2",
    "Beyond the paper": "34",
    "Censuses": "5",
    "Practice": "67",
    "Under the hood": "89",
}
DIRECTIVE = re.compile(r"^# ?\| *(\w+).*\n?", re.MULTILINE)
WIDGET = "application/vnd.jupyter.widget-view+json"


def fenced(directive: str, *lines: str) -> str:
    """A MyST directive."""
    return "\n".join([f"````{{{directive}}}", *lines, "````", ""])


def contents(root: Path) -> str:
    """The table of contents: the chapters by part, then the pages in docs/."""
    parts = {part: sorted(root.glob(f"nbs/[{digits}]*.ipynb")) for part, digits in PARTS.items()}
    pages = root.glob("docs/*.md")
    parts["Reference"] = sorted(pages, key=lambda page: (page.stem == "contributing", page))
    trees = ["## Contents"]
    for part, paths in parts.items():
        if entries := [f"/{path.parent.name}/{path.stem}" for path in paths]:
            trees.append(fenced("toctree", f":caption: {part}", ":maxdepth: 1", "", *entries))
    return "\n".join(trees)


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


def shown(cell: Json) -> bool:
    """Take the directives and widgets out of a cell, and say whether to show what is left."""
    if cell["cell_type"] != "code":
        return True
    source = "".join(cell["source"])
    directives = set(DIRECTIVE.findall(source))
    cell["source"] = DIRECTIVE.sub("", source).strip()
    cell["outputs"] = stills(cell["outputs"])
    if directives & {"export", "exporti", "exports"}:
        tags = ["exported", "hide-input"] if only_imports(cell["source"]) else ["exported"]
        cell["metadata"].setdefault("tags", []).extend(tags)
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


def api_entry(name: str, value: object) -> str:
    """The reference entry of one class, function or constant."""
    module, _, key = name.rpartition(".")
    if inspect.isclass(value):
        options = ["   :members:", "   :inherited-members: object, BaseException, tuple"]
        lines = [f".. autoclass:: {key}", *options]
    elif inspect.isroutine(value):
        lines = [f".. autofunction:: {key}"]
    else:
        text = f"{inspect.getdoc(value)}\n\n.. code-block:: text\n\n"
        text += textwrap.indent(repr(value), "   ")
        lines = [f".. py:data:: {key}", "", textwrap.indent(text, "   ")]
    return fenced("eval-rst", f".. currentmodule:: {module}", "", *lines)


def api() -> str:
    """Every public name, under a link to the chapter that builds it."""
    sections, notebooks = [], chapters()
    for module, objects in public_names().items():
        title = module.replace("_", " ").capitalize()
        sections.append(f"## {title}\n\nFrom the chapter [](../nbs/{notebooks[module]}).\n")
        sections += [api_entry(name, value) for name, value in objects.items()]
    return "\n".join(sections)


def layer_table() -> str:
    """The modules by layer, each linked to its chapter."""
    rows, notebooks = ["| Layer | Modules |", "|---|---|"], chapters()
    for number, layer in enumerate(layers(sources()), 1):
        links = [f"[`{module}`](../nbs/{notebooks[module]})" for module in layer]
        rows.append(f"| {number} | {', '.join(links)} |")
    return "\n".join(rows)


def read_source(app: Sphinx, page: str, source: list[str]) -> None:
    """Prepare a notebook, or fill in the placeholders of a Markdown page."""
    if page.startswith("nbs/"):
        ending = contents(Path(app.srcdir)) if page == app.config.root_doc else ""
        source[0] = notebook_page(source[0], ending)
    for placeholder, write in {"<!-- api -->": api, "<!-- layers -->": layer_table}.items():
        if placeholder in source[0]:
            source[0] = source[0].replace(placeholder, write())


def link_result(
    app: Sphinx, kind: str, name: str, value: object, options: object, signature: str, result: str
) -> tuple[str, str] | None:
    """Show what a function returns if that has an entry of its own. Other types are clutter."""
    if inspect.isclass(value) and ", _" in (signature or ""):  # a result, which users do not make
        return "", ""
    returns = inspect.get_annotations(value).get("return") if inspect.isfunction(value) else None
    returned = getattr(returns, "__name__", returns)
    for objects in public_names().values():
        for public in objects:
            if public.rpartition(".")[2] == returned:
                return signature, f"~{public}"
    return None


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
    app.connect("autodoc-process-signature", link_result)
    app.connect("build-finished", finish)
