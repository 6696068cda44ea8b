"""Run measurements from the command line, and keep their tables in a page of the docs."""

import argparse
import re
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import popage_nb as pa

ROOT = Path(__file__).resolve().parents[1]
MISS = "**no**"
TARGETS = ["at most", "at least", "met"]  # columns that are printed, but stay out of the page
Rows = Iterator[dict[str, Any]]


def at_most(name: str, value: float, limit: float) -> dict[str, Any]:
    """The last cells of a row whose figure has a ceiling."""
    return {name: value, "at most": f"{limit:g}", "met": bool(value <= limit)}


def at_least(name: str, value: float, limit: float) -> dict[str, Any]:
    """The same for a floor."""
    return {name: value, "at least": f"{limit:g}", "met": bool(value >= limit)}


def markdown(table: pd.DataFrame) -> str:
    """A table as Markdown. Floats get three digits, and a column `met` says yes or no."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:,.0f}" if value >= 1000 else f"{value:#.3g}"
        if isinstance(value, bool):
            return "yes" if value else MISS
        return str(value).replace("|", "\\|")

    rows = [[text(value).rstrip(".") for value in row] for row in table.astype(object).to_numpy()]
    lines = [list(table.columns), ["---"] * len(table.columns), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def put(page: Path, name: str, text: str) -> None:
    """Replace what stands between <!-- name --> and <!-- end --> in a page."""
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    new, found = block.subn(lambda m: f"{m[1]}\n{text}\n\n{m[2]}", page.read_text("utf-8"))
    if found != 1:
        raise SystemExit(f"{page} needs one block <!-- {name} --> ... <!-- end -->.")
    page.write_text(new, "utf-8")


class Page:
    """A page of the docs, and the measurements that fill its tables."""

    def __init__(self, name: str) -> None:
        self.path = ROOT / "docs" / name
        self.tables: dict[str, Callable[[], Rows]] = {}

    def table(self, rows: Callable[[], Rows]) -> None:
        """Register a function that yields a table's rows."""
        self.tables[rows.__name__] = rows

    def main(self) -> None:
        """Print the tables named on the command line, or all. Fail if one misses a target."""
        parser = argparse.ArgumentParser(description=f"Measure the figures in {self.path.name}.")
        parser.add_argument("names", nargs="*", help=f"any of: {', '.join(self.tables)}")
        parser.add_argument("--write", action="store_true", help="put the tables in the page")
        arguments, missed = parser.parse_args(), []
        if unknown := set(arguments.names) - set(self.tables):
            parser.error(f"there is no measurement called {', '.join(unknown)}")
        warnings.simplefilter("ignore", pa.FragileWarning)
        for name in arguments.names or self.tables:
            start, table = time.perf_counter(), pd.DataFrame(self.tables[name]())
            text = markdown(table)
            print(f"\n{name} ({time.perf_counter() - start:.0f} s)\n\n{text}", flush=True)
            if arguments.write and len(table):
                put(self.path, name, markdown(table.drop(columns=TARGETS, errors="ignore")))
            missed += [name] * (MISS in text)
        if missed:
            raise SystemExit(f"\nA target was missed in: {', '.join(missed)}")
