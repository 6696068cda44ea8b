"""Reading large clean files, beside pandas. Times are the processor's, summed over threads."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import popage_nb as pa
from measure.report import Rows, at_most, markdown
from measure.timing import Job, peak_megabytes

MILLION = 10**6
FIRST_DAY, LAST_DAY = np.datetime64("1900-01-01"), np.datetime64("2020-01-01")


def numbers(rows: int, decimals: int | None) -> pd.DataFrame:
    """Births and deaths in years. Those who live past 2020 have no death."""
    rng = np.random.default_rng(1)
    birth = rng.uniform(1900, 2020, rows)
    death = birth + rng.gamma(4, 10, rows)
    table = pd.DataFrame({"birth": birth, "death": np.where(death < 2020, death, np.nan)})
    return table if decimals is None else table.round(decimals)


def pedigree(rows: int) -> pd.DataFrame:
    """Dated lives of 30 years or more. Each mother was born 15 to 28 years before her child."""
    rng = np.random.default_rng(1)
    day = np.sort(rng.integers(0, (LAST_DAY - FIRST_DAY).astype(int), rows))
    death = FIRST_DAY + day + (365.25 * (30 + rng.gamma(4, 10, rows))).astype(int)
    ids = np.array([f"A{i:07}" for i in range(rows)], object)
    sex = rng.choice(["F", "M"], rows)
    females = np.flatnonzero(sex == "F")
    her_day = day - rng.integers(15 * 366, 28 * 365, rows)
    mother = np.where(her_day < 0, None, ids[females[np.searchsorted(day[females], her_day)]])  # type: ignore[call-overload]
    death[death > LAST_DAY] = np.datetime64("NaT")
    return pd.DataFrame(dict(id=ids, birth=FIRST_DAY + day, death=death, mother=mother, sex=sex))


def check_numbers(history: pa.History, written: pd.DataFrame) -> None:
    assert_array_equal(history.birth, written["birth"])
    assert_array_equal(history.death, written["death"])


def check_pedigree(history: pa.History, written: pd.DataFrame) -> None:
    def years(name: str) -> Any:
        return 2000 + (written[name] - pd.Timestamp("2000-01-01")).dt.days / 365.25

    assert_allclose(history.death, years("death"), rtol=0, atol=1e-9)
    # A birth may move back by hours, so that an event on a birthday has the new age.
    assert_allclose(history.birth, years("birth"), rtol=0, atol=2 / 365.25)
    assert np.median(abs(history.birth - years("birth"))) < 1e-9
    assert_array_equal(history.id, written["id"])
    assert_array_equal(history.traits["sex"], written["sex"])
    mothers = np.where(history.mother < 0, "", history.id[history.mother])
    assert_array_equal(mothers, written["mother"].fillna(""))


class Kind(NamedTuple):
    """A kind of file: its table, the options of each reader, our check, and the target."""

    table: Callable[[int], pd.DataFrame]
    ours: dict[str, Any]
    theirs: dict[str, Any]
    check: Callable[[pa.History, pd.DataFrame], None]
    limit: float


KINDS = {
    "numbers with 4 decimals": Kind(partial(numbers, decimals=4), {}, {}, check_numbers, 5),
    "numbers with 17 digits": Kind(partial(numbers, decimals=None), {}, {}, check_numbers, 5),
    "dates, ids, mothers and sex": Kind(
        pedigree,
        {"mother": "mother", "traits": "sex"},
        {"parse_dates": ["birth", "death"]},
        check_pedigree,
        3,
    ),
}


@contextmanager
def readers(kind: Kind, rows: int) -> Iterator[tuple[Job, Job]]:
    """Our reader and pandas', on a file that ours has been seen to read correctly."""
    with tempfile.TemporaryDirectory() as folder:
        written = kind.table(rows)
        written.to_csv(path := Path(folder) / "lives.csv", index=False)
        ours = partial(pa.read_history, path, **kind.ours)
        kind.check(ours(), written)
        del written
        yield ours, partial(pd.read_csv, path, **kind.theirs)


def processor_seconds(jobs: list[Job], rounds: int) -> list[float]:
    """Median times of jobs that take turns. The wall clock would hide pandas' extra threads."""

    def once(job: Job) -> float:
        start = time.process_time()
        job()
        return time.process_time() - start

    return list(np.median([[once(job) for job in jobs] for _ in range(rounds)], axis=0))


def reading(rows: int = MILLION) -> Rows:
    """`read_history` beside `pandas.read_csv`."""
    for name, kind in KINDS.items():
        with readers(kind, rows) as (ours, theirs):
            us, them = processor_seconds([ours, theirs], 7)
            row = {"file": name, "ms": 1e3 * us, "peak MB": peak_megabytes(ours)}
        row |= {"peer": f"pandas {pd.__version__}", "peer's ms": 1e3 * them}
        yield row | at_most("ratio", us / them, kind.limit)


def reading_scaling(rows: int = MILLION) -> Rows:
    """The growth of time and memory at ten times the rows."""
    for name, kind in KINDS.items():
        with readers(kind, rows) as (few, _), readers(kind, 10 * rows) as (many, _):
            small, large = processor_seconds([few, many], 3)
            less, more = peak_megabytes(few), peak_megabytes(many)
        row = {"file": name, "ms": 1e3 * small, "ms at ten times the rows": 1e3 * large}
        row |= {"growth of time": large / small, "growth of memory": more / less}
        yield row | {"at most": "13", "met": bool(max(large / small, more / less) <= 13)}


if __name__ == "__main__":  # this needs none of the peers, so any pandas will do
    print(markdown(pd.DataFrame(reading())))
