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

PACKAGE = Path(popage_nb.__file__).parent
PARTS = {
    "The paper": "paper",
    "Your data": "your_data",
    "Real populations": "real",
    "Beyond the paper": "beyond",
}
FOLDERS = (  # each may import only from those before it
    "support",
    "plots",
    "model",
    "data",
    "readers",
    "exposure",
    "paper",
    "dynamics",
    "inference",
    "observations",
    "results",
    "demography",
    "explorers",
)


def sources() -> dict[str, str]:
    """The source of each module that a notebook exports, under a name such as "data.history"."""
    found = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        parts, source = path.relative_to(PACKAGE).with_suffix("").parts, path.read_text("utf-8")
        if "File to edit:" in source and ".ipynb_checkpoints" not in parts:
            found[".".join(parts)] = source
    return found


def chapters() -> dict[str, str]:
    """The path of each module's notebook, from the top of the repository."""
    pattern = r"File to edit: [./]*(nbs/\S+\.ipynb)"
    return {name: re.findall(pattern, source)[0] for name, source in sources().items()}


def imported_names(source: str, module: str = "") -> Iterator[str]:
    """The full name of everything imported, even inside a function or only for its type."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = ["popage_nb", *module.split(".")][: -node.level] if node.level else []
            prefix = ".".join(filter(None, [*above, node.module]))
            yield from (f"{prefix}.{alias.name}" for alias in node.names)


def imports(modules: dict[str, str]) -> dict[str, set[str]]:
    """The modules that each one imports. Any other path into the package counts as `__init__`."""

    def home(name: str) -> str:
        homes = (module for module in modules if f"{name}.".startswith(f"popage_nb.{module}."))
        return next(homes, "__init__")

    return {
        module: {
            home(name)
            for name in imported_names(source, module)
            if name.partition(".")[0] == "popage_nb"
        }
        for module, source in modules.items()
    }


def import_order(modules: dict[str, str]) -> list[str]:
    """The modules, each after all that it imports. A circle raises `CycleError`."""
    return list(TopologicalSorter(imports(modules)).static_order())


def backward_imports(modules: dict[str, str]) -> list[tuple[str, str]]:
    """Each (importer, imported) that runs against the order of `FOLDERS`."""

    def rank(module: str) -> int:
        folder = module.rpartition(".")[0]
        return FOLDERS.index(folder) if folder else len(FOLDERS)

    return [
        (module, other)
        for module, others in imports(modules).items()
        for other in sorted(others)
        if rank(other) > rank(module)
    ]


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
            if getattr(popage_nb, key, None) is value:
                objects[f"popage_nb.{key}"] = value
            elif module is popage_nb.examples:
                objects[f"popage_nb.examples.{key}"] = value
            else:
                objects[f"{module.__name__}.{key}"] = value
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
