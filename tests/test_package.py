"""The package's shape, its docstrings, and its life outside the checkout."""

import inspect
import os
import shutil
import subprocess
import sys
from graphlib import CycleError
from importlib import metadata

import pytest
from package_map import layers, public_members, public_names, sources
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
    assert "popage_nb.history" in loaded
    assert not {"matplotlib", "ipywidgets", "pandas"} & set(loaded)


def test_imports_run_one_way():
    order = [module for layer in layers(sources()) for module in layer]
    assert order.index("basics") < order.index("history") < order.index("__init__")


@pytest.mark.parametrize(
    "line",
    [
        "from .history import History",
        "from popage_nb import history",
        "import popage_nb as pa",
        "def late(): from popage_nb.history import History",
    ],
)
def test_a_circle_would_be_noticed(line):
    with pytest.raises(CycleError):
        layers(sources() | {"basics": line})


def test_no_module_shares_a_name_with_a_public_function():
    assert not {name.rpartition(".")[2] for name in PUBLIC} & set(sources())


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

for module in pkgutil.iter_modules(sys.modules["popage_nb"].__path__):
    if not module.name.startswith("_"):
        file = importlib.import_module(f"popage_nb.{module.name}").__file__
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
