"""Run one of the project's tasks. Only Python 3.11 or later is needed.

    python tasks.py TASK [ARGUMENTS]

Each task first installs what it needs into .venv, unless that has been done already.
"""

from __future__ import annotations

import base64
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = BIN / "python"
PACKAGE = ROOT / "popage_nb"
NOTEBOOKS = sorted(
    path.relative_to(ROOT).as_posix()
    for path in ROOT.glob("nbs/**/*.ipynb")
    if path.parent.name != ".ipynb_checkpoints"
)

# A notebook that is run from .venv stores its figures at twice the size at which they are shown.
FIGURES = {"InlineBackend": {"figure_formats": ["retina"], "rc": {"figure.dpi": 80}}}

BY_NAME = ("book", "calibration")  # checks that are run only when they are asked for

Command = Sequence["str | Path"]


def environment() -> dict[str, str]:
    """This process's environment, with .venv activated."""
    path = os.pathsep.join([str(BIN), os.environ.get("PATH", os.defpath)])
    return {**os.environ, "PATH": path, "VIRTUAL_ENV": str(VENV), "PYTHONUTF8": "1"}


def run(*command: str | Path, cwd: Path = ROOT) -> None:
    """Run a command, and stop with its status if it fails."""
    if status := subprocess.run(command, cwd=cwd, env=environment()).returncode:
        raise SystemExit(status)


def install(*extras: str) -> None:
    """Put the package and these extras in .venv: once, and again when the settings change."""
    record = VENV / "installed.json"
    settings = [(ROOT / name).read_bytes() for name in ("settings.ini", "pyproject.toml")]
    digest = hashlib.sha256(b"".join([bytes(ROOT), *settings])).hexdigest()
    if record.exists() and shutil.which("python", path=BIN):
        installed = json.loads(record.read_text()).get(digest)
    else:
        run(sys.executable, "-m", "venv", VENV)
        installed = None
    if installed is not None and set(extras) <= set(installed):
        return
    target = f".[{','.join(extras)}]" if extras else "."
    print(f"Installing {target} into {VENV}. This may take a few minutes.", flush=True)
    run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", target)
    (VENV / "etc/ipython").mkdir(parents=True, exist_ok=True)
    (VENV / "etc/ipython/ipython_kernel_config.json").write_text(json.dumps(FIGURES))
    record.write_text(json.dumps({digest: sorted({*extras, *(installed or [])})}))


def demo(*arguments: str) -> None:
    """Simulate an example, fit it, print the table and save region.png."""
    install()
    run(PYTHON, "-m", "popage_nb", *arguments, cwd=Path.cwd())


def lab(*arguments: str) -> None:
    """Open the notebooks in JupyterLab."""
    install("notebooks")
    front_page = "--LabApp.default_url=/lab/tree/nbs/index.ipynb"  # served with docs/ in reach
    run(PYTHON, "-m", "jupyterlab", front_page, *arguments)


def sphinx(source: Path, output: Path) -> Command:
    """The arguments that make Python build the book, with warnings as errors."""
    return ["-m", "sphinx", "-M", "html", source, output, "-c", ROOT / "docs", "-q", "-W"]


def book(*arguments: str) -> None:
    """Build the book into _build/html."""
    install("book")
    output = ROOT / "_build"
    shutil.rmtree(output, ignore_errors=True)  # Sphinx does not repeat a cached page's warnings
    run(PYTHON, *sphinx(ROOT, output), *arguments)
    print("Open", (output / "html" / "index.html").as_uri())


def validate(*arguments: str) -> None:
    """Measure the accuracy of the estimates and the coverage of the intervals."""
    install()
    run(PYTHON, "-m", "measure.validate", *arguments)


def benchmark(*arguments: str) -> None:
    """Measure speed and memory, beside other packages."""
    install("peers")
    run(PYTHON, "-m", "measure.benchmark", *arguments)


def modules(folder: Path) -> dict[str, str]:
    """The source of each module in a folder."""
    paths = [path for path in folder.rglob("*.py") if path.parent.name != ".ipynb_checkpoints"]
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in paths}


def fresh_export() -> dict[str, str]:
    """The modules that the notebooks make. An export in place would leave orphans behind."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copytree(ROOT / "nbs", copy / "nbs")
        shutil.copy(ROOT / "pyproject.toml", copy)
        run(BIN / "nbdev-export", cwd=copy)
        return modules(copy / PACKAGE.name)


def is_solution(cell: dict[str, Any]) -> bool:
    """Whether a cell answers an exercise."""
    first_line = "".join(cell["source"]).partition("\n")[0]
    return bool(cell["cell_type"] == "code" and first_line.strip() == "# Solution")


def only_progress(output: dict[str, Any]) -> bool:
    """Whether an output only showed progress: a bar, or the news that numba is at work."""
    text = "".join(output.get("text", ""))
    passing = "\r" in text or not text.strip() or text.startswith("popage_nb is compiling")
    return output.get("name") == "stderr" and passing


def tidy(path: Path) -> None:
    """Collapse solutions and folded cells, and drop saved widgets, which hide their stills."""
    notebook = json.loads(path.read_bytes())
    for cell in notebook["cells"]:
        cell["metadata"].pop("jupyter", None)
        if is_solution(cell):
            cell["metadata"]["jupyter"] = {"outputs_hidden": True, "source_hidden": True}
        elif "#| code-fold: true\n" in cell["source"]:
            cell["metadata"]["jupyter"] = {"source_hidden": True}
        if "outputs" in cell:
            cell["outputs"] = [o for o in cell["outputs"] if not only_progress(o)]
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":  # a warning begins with the kernel's temporary file
                output["text"] = [re.sub(r"^\S+\.py:\d+: ", "", line) for line in output["text"]]
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    if notebook != json.loads(path.read_bytes()):
        text = json.dumps(notebook, indent=1, ensure_ascii=False, sort_keys=True)
        path.write_text(text + "\n", "utf-8", newline="\n")


def copy_figure() -> None:
    """Give the README the picture that chapter 8 has stored as the paper's Figure 7."""
    cells = json.loads((ROOT / "nbs/paper/08_regions.ipynb").read_bytes())["cells"]
    cell = next(cell for cell in cells if "fig-cap: The paper's Figure 7" in cell["source"][0])
    for output in cell["outputs"]:
        if png := output.get("data", {}).get("image/png"):
            (ROOT / "docs/figure7.png").write_bytes(base64.b64decode("".join(png)))


def export(*arguments: str) -> None:
    """Tidy the notebooks and export them to popage_nb/. With --check, only compare."""
    if arguments not in [(), ("--check",)]:
        raise SystemExit("The only argument that export takes is --check.")
    install("dev")
    if not arguments:
        run(BIN / "ruff", "format", "--quiet", "nbs")
        for notebook in NOTEBOOKS:
            tidy(ROOT / notebook)
        run(BIN / "nbdev-clean")
        copy_figure()
    old, new = modules(PACKAGE), fresh_export()
    stale = sorted(name for name in old | new if old.get(name) != new.get(name))
    if arguments and stale:
        raise SystemExit(f"Out of date: {', '.join(stale)}. Run `python tasks.py export`.")
    for name in stale:
        if name in new:
            (PACKAGE / name).parent.mkdir(exist_ok=True)
            (PACKAGE / name).write_text(new[name], "utf-8", newline="\n")
        else:
            (PACKAGE / name).unlink()
        print("Wrote" if name in new else "Removed", f"{PACKAGE.name}/{name}")


def checks(names: Sequence[str]) -> dict[str, Command]:
    """The commands of the named checks, or of the usual. The quickest and the slowest go first."""
    pytest: Command = [PYTHON, "-m", "pytest"]
    slow = ("notebooks", "routes", "jupyterlab", *BY_NAME)  # the second core's share
    apart = {name: f"tests/test_{name}.py" for name in slow}
    usual: dict[str, Command] = {
        "exports": [PYTHON, "tasks.py", "export", "--check"],
        "lint": [BIN / "ruff", "check"],
        "format": [BIN / "ruff", "format", "--check"],
        "pytest": [*pytest, *(f"--ignore={file}" for file in apart.values())],
        **{name: [*pytest, file] for name, file in apart.items()},
        "mypy": [PYTHON, "-m", "mypy"],
    }
    single = {path: [*pytest, f"{apart['notebooks']}::test_notebook[{path}]"] for path in NOTEBOOKS}
    every, names = usual | single, [Path(name).as_posix() for name in names]
    for name in names:
        if name not in every:
            choices = f"{', '.join(usual)}, or a path such as nbs/index.ipynb"
            raise SystemExit(f"There is no check called {name}. Choose {choices}.")
    chosen = names or [name for name in usual if name not in BY_NAME]
    return {name: every[name] for name in chosen}


def passes(name: str, command: Command) -> bool:
    """Run one check and report it: in one line if it passes, and in full if it fails."""
    start = time.perf_counter()
    result = subprocess.run(
        command,
        cwd=ROOT,
        env={"OMP_NUM_THREADS": "1", **environment()},  # the other core has a check of its own
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    passed = result.returncode == 0
    heading = f"{'ok' if passed else 'FAILED':6} {time.perf_counter() - start:4.0f} s  {name}\n"
    shown = result.stdout if not passed or "pytest" in command else b""  # pytest explains its skips
    sys.stdout.buffer.write(heading.encode() + shown)
    sys.stdout.buffer.flush()
    return passed


def test(*names: str) -> None:
    """Check the exports, style, types, notebooks and tests, or run only the checks named."""
    chosen = checks(names)
    install("dev", "book", "notebooks", "dask")
    start = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        results = dict(zip(chosen, pool.map(passes, chosen, chosen.values()), strict=True))
    if failed := [name for name, passed in results.items() if not passed]:
        raise SystemExit(f"{len(failed)} of {len(results)} checks failed: {', '.join(failed)}")
    print(f"{len(results)} of {len(results)} checks passed in {time.perf_counter() - start:.0f} s.")


TASKS: dict[str, Callable[..., None]] = {
    task.__name__: task for task in (demo, lab, test, export, book, validate, benchmark)
}


def main(name: str = "--help", *arguments: str) -> None:
    """Run the task that the command line names."""
    usage = "\n".join([str(__doc__), *(f"  {key:10} {TASKS[key].__doc__}" for key in TASKS)])
    if name in ("-h", "--help"):
        print(usage)
    elif name in TASKS:
        TASKS[name](*arguments)
    else:
        raise SystemExit(f"There is no task called {name}.\n\n{usage}")


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        raise SystemExit(f"Python 3.11 or later is needed, and this is {sys.version.split()[0]}.")
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        raise SystemExit(130) from None
