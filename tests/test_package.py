"""The package's shape, its docstrings, and its life outside the checkout."""

import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
from configparser import ConfigParser
from graphlib import CycleError
from importlib import metadata

import pytest
from package_map import (
    FOLDERS,
    backward_imports,
    import_order,
    imported_names,
    public_members,
    public_names,
    sources,
)
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import popage_nb
import tasks

PUBLIC = {name: value for objects in public_names().values() for name, value in objects.items()}


def output_of(*command, **options):
    result = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_import_leaves_the_slow_libraries_until_they_are_needed():
    loaded = output_of(sys.executable, "-c", "import sys, popage_nb; print(*sys.modules)").split()
    assert "popage_nb.data.history" in loaded
    assert not {"matplotlib", "ipywidgets", "pandas"} & set(loaded)


def test_imports_run_one_way():
    order = import_order(sources())
    assert order.index("support.checks") < order.index("data.history") < order.index("__init__")
    assert {module.rpartition(".")[0] for module in order} == {"", *FOLDERS}
    assert backward_imports(sources()) == []


WRONG_WAY = [
    "from ..data.history import History",
    "from popage_nb.data import history",
    "from popage_nb.history import History",
    "import popage_nb as pa",
    "def late(): from popage_nb.data.history import History",
]


@pytest.mark.parametrize("line", WRONG_WAY)
def test_a_circle_would_be_noticed(line):
    with pytest.raises(CycleError):
        import_order(sources() | {"support.checks": line})


@pytest.mark.parametrize("line", WRONG_WAY)
def test_an_import_from_a_later_folder_would_be_noticed(line):
    added = {"plots.new": line, "readers.new": "from ..data.history import History"}
    offenders = {module for module, _ in backward_imports(sources() | added)}
    assert offenders & set(added) == {"plots.new"}


def foreign_privates(source):
    """The private names that a module reads or imports, and does not define."""
    read = {name.rpartition(".")[2] for name in imported_names(source)}
    defined = {"_replace", "_asdict", "_fields", "_make"}  # a named tuple's public methods
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                defined.add(name)
            case ast.ClassDef(body=body):
                targets = [getattr(line, "target", line) for line in body]
                defined |= {getattr(each, "id", getattr(each, "name", "")) for each in targets}
            case ast.Attribute(attr=name):
                read.add(name)
            case ast.Call(ast.Name("getattr"), [_, ast.Constant(str(name)), *_]):
                read.add(name)
    return {name for name in read - defined if name.startswith("_") and not name.endswith("__")}


def test_no_module_reads_the_private_attributes_of_another():
    found = {module: foreign_privates(source) for module, source in sources().items()}
    assert {module: names for module, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "line", ["history._rows", "getattr(history, '_rows')", "from .history import _rows"]
)
def test_a_private_attribute_of_another_module_would_be_noticed(line):
    assert foreign_privates(line) == {"_rows"}
    assert foreign_privates(f"class History:\n    _rows: int\n{line}") == set()


def test_only_the_data_s_own_folders_ask_which_kind_they_hold():
    asks = re.compile(r"isinstance\([^()]*\b(History|Census|Exposures|Observed\w+)\b")
    askers = {module.partition(".")[0] for module, code in sources().items() if asks.search(code)}
    assert "observations" in askers and askers <= {"observations", "data", "readers"}


def test_no_module_shares_a_name_with_a_public_function():
    at_the_top = {module.partition(".")[0] for module in sources()}
    assert not {name.rpartition(".")[2] for name in PUBLIC} & at_the_top


def test_the_version_is_that_of_the_settings():
    settings = ConfigParser()
    settings.read(tasks.ROOT / "settings.ini", encoding="utf-8")
    assert popage_nb.__version__ == settings["DEFAULT"]["version"]


def test_the_public_names_are_those_at_the_top_and_the_examples():
    top = {f"popage_nb.{name}" for name in popage_nb.__all__ if name != "examples"}
    assert top == {name for name in PUBLIC if not name.startswith("popage_nb.examples.")}


def test_every_public_name_and_member_has_a_docstring():
    objects = dict(PUBLIC)
    for name, value in PUBLIC.items():
        if inspect.isclass(value):
            objects |= {f"{name}.{key}": member for key, member in public_members(value).items()}
    assert {"popage_nb.History.to_csv", "popage_nb.History.birth"} <= set(objects)

    def documented(value):
        made_up = f"{getattr(value, '__name__', type(value).__name__)}("  # by @dataclass
        return value.__doc__ and not value.__doc__.startswith(made_up)

    assert [name for name, value in objects.items() if not documented(value)] == []


@pytest.mark.parametrize("name", ["nbs/01_rate.ipynb", "nbs", "notebook"])
def test_a_mistyped_check_cannot_pass(name):
    with pytest.raises(SystemExit, match="no check called"):
        tasks.checks([name])


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A new repository that holds the working files, committed or not."""
    if not (shutil.which("git") and (tasks.ROOT / ".git").exists()):
        pytest.skip("the installation tests need git and a clone")
    copy = tmp_path_factory.mktemp("checkout")
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in output_of(*listing, cwd=tasks.ROOT).split("\0"):
        if (tasks.ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(tasks.ROOT / name, copy / name)
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Copy"]):
        output_of("git", *command, cwd=copy)
    return copy


def wheel_from_sdist(checkout):
    output_of(sys.executable, "-m", "build", "--no-isolation", cwd=checkout)
    (wheel,) = checkout.glob("dist/*.whl")
    return wheel


def git_url(checkout):
    return f"git+{checkout.as_uri()}"


def undeclared_modules(package):
    """The top-level modules that are here, but that installing `package` would not bring."""
    declared, waiting = {"popage-nb"}, list(package.requires)
    while waiting:
        need = Requirement(waiting.pop())
        name = canonicalize_name(need.name)
        if name not in declared and (not need.marker or need.marker.evaluate({"extra": ""})):
            declared.add(name)
            waiting += metadata.requires(name) or []
    return [
        module
        for module, owners in metadata.packages_distributions().items()
        if not declared & set(map(canonicalize_name, owners))
    ]


# With no network there is no clean environment to be had, so this hides what one would lack.
MAIN_JOB = """
import importlib, os, pkgutil, runpy, sys

for name in os.environ["HIDDEN"].split():
    sys.modules.setdefault(name, None)
runpy.run_module("popage_nb", run_name="__main__", alter_sys=True)

walked = [m.name for m in pkgutil.walk_packages(sys.modules["popage_nb"].__path__, "popage_nb.")]
assert "popage_nb.explorers.widgets" in walked
for name in walked:
    if "._" not in name:
        file = importlib.import_module(name).__file__
        assert file.startswith(os.environ["PYTHONPATH"]), file
"""


@pytest.mark.parametrize("source", [wheel_from_sdist, git_url])
def test_the_installed_package_runs_the_main_job(source, checkout, tmp_path):
    site = tmp_path / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    output_of(sys.executable, "-m", "pip", "install", *offline, "--target", site, source(checkout))
    assert tasks.modules(site / "popage_nb") == tasks.modules(checkout / "popage_nb")
    assert (site / "popage_nb" / "py.typed").exists()

    (package,) = metadata.distributions(path=[str(site)])
    hidden = undeclared_modules(package)
    assert {"nbdev", "fastcore", "pytest"} <= set(hidden)
    settings = {"PYTHONPATH": str(site), "HIDDEN": " ".join(hidden), "PYTHONUTF8": "1"}
    printed = output_of(sys.executable, "-c", MAIN_JOB, cwd=tmp_path, env=os.environ | settings)
    assert "death" in printed
    assert (tmp_path / "region.png").read_bytes().startswith(b"\x89PNG")
