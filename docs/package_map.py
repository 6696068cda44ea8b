"""What the package holds: its modules, their imports and their public names.

The book's generated pages and the tests both read it from here.
"""

import ast
import inspect
import re
from collections.abc import Iterator
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import popage_nb

FOLDER = Path(popage_nb.__file__).parent


def sources() -> dict[str, str]:
    """The source of each module that a notebook exports."""
    paths = sorted(path for path in FOLDER.glob("*.py") if path.stem != "_modidx")
    return {path.stem: path.read_text("utf-8") for path in paths}


def chapters() -> dict[str, str]:
    """The file name of each module's notebook, in the order of the book."""
    found = {name: re.findall(r"nbs/(\w+\.ipynb)", text)[0] for name, text in sources().items()}
    return dict(sorted(found.items(), key=lambda item: item[1]))


def imported_names(source: str) -> Iterator[str]:
    """The full name of everything imported, even inside a function or only for its type."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = filter(None, ["popage_nb" if node.level else None, node.module])
            prefix = ".".join(origin)
            yield from (f"{prefix}.{alias.name}" for alias in node.names)


def layers(modules: dict[str, str]) -> list[list[str]]:
    """Modules in layers that import only from earlier layers. A circle raises `CycleError`."""
    graph: TopologicalSorter[str] = TopologicalSorter()
    for module, source in modules.items():
        graph.add(module)
        for name in imported_names(source):
            package, _, rest = name.partition(".")
            if package == "popage_nb":
                target = rest.partition(".")[0]
                graph.add(module, target if target in modules else "__init__")
    graph.prepare()
    found = []
    while ready := graph.get_ready():
        found.append(sorted(ready))
        graph.done(*ready)
    return found


def public_names() -> dict[str, dict[str, object]]:
    """Each module's public objects, under the shortest names that reach them."""
    found = {}
    for name in chapters():
        if name.startswith("_"):
            continue
        module = import_module(f"popage_nb.{name}")
        objects = {}
        for key in module.__all__:
            value = getattr(module, key)
            home = popage_nb if getattr(popage_nb, key, None) is value else module
            objects[f"{home.__name__}.{key}"] = value
        if objects:
            found[name] = objects
    return found


def public_members(cls: type) -> dict[str, object]:
    """The methods and properties that a class has from this package, inherited or not."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("popage_nb")]
    members = {name: value for base in ours for name, value in vars(base).items()}
    return {
        name: value
        for name, value in members.items()
        if not name.startswith("_") and (inspect.isroutine(value) or isinstance(value, property))
    }
