"""The speed of tables, fits and checks with formulas, on a million lives and on the whales."""

import os
import pickle
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import popage_nb as pa
from measure.cases import PAPER
from measure.nation import YEARS, nation
from measure.report import ROOT, Rows, at_least, at_most
from measure.timing import Job, medians, peak_megabytes, process_megabytes

FOUNDERS = 603_000  # who have a million lives among them and their descendants
AGES = np.r_[0:111, np.inf]
FOOD = pd.DataFrame({"food": np.random.default_rng(1).normal(size=YEARS)})
SMOOTH, SLOPES = "s(age) + sex + random(year)", "age + sex + mass + food + density"


@cache
def lives(founders: int = FOUNDERS) -> pa.History:
    """The nation, with a different mass for everyone."""
    made = nation(founders, 1)
    traits = made.traits.assign(mass=np.random.default_rng(1).normal(size=len(made)))
    columns: dict[str, Any] = dict(mother=made.mother, fertile=made.fertile, traits=traits)
    return pa.History(made.birth, made.death, start=0, end=YEARS, K=founders, **columns)


def tabulate(history: pa.History) -> pd.DataFrame:
    return history.tabulate(AGES, np.arange(YEARS + 1), by="sex")


def fit_table(history: pa.History) -> pa.Fit:
    columns = dict(age="age", time="time", deaths="deaths", exposure="exposure")
    table = pa.read_exposures(tabulate(history), traits=["sex"], **columns)  # type: ignore[arg-type]
    return pa.fit(pa.Model(pa.Rate(effects=SMOOTH)), table)


def fit_lives(effects: str, history: pa.History) -> pa.Fit:
    return pa.fit(pa.Model(pa.Rate(effects=effects)), history, environment=FOOD)


WORKS: dict[str, Callable[[pa.History], object]] = {
    "`tabulate`": tabulate,
    f"`{SMOOTH}`, by way of the table": fit_table,
    f"`{SMOOTH}`, from the lives": partial(fit_lives, SMOOTH),
    f"`{SLOPES}`": partial(fit_lives, SLOPES),
}


@contextmanager
def r_jobs(history: pa.History) -> Iterator[dict[str, Job]]:
    """Jobs for an R process that holds these lives, and has given our answers."""
    begin, died = np.maximum(history.birth, 0), history.death <= YEARS
    watched = np.where(died, history.death, YEARS) - begin
    columns = [begin - history.birth, begin, watched, died, history.traits.sex == "M"]
    with tempfile.TemporaryDirectory() as folder:
        np.array(columns, float).tofile(Path(folder, "lives.bin"))
        command, pipe = ["Rscript", str(ROOT / "measure" / "pyears.R")], subprocess.PIPE
        with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True) as R:
            assert R.stdin and R.stdout
            ask, hear = partial(print, file=R.stdin, flush=True), R.stdout.readline
            slope, ours = float(hear()), fit_lives(SMOOTH, history).effects("death").iloc[0]
            assert abs(slope - ours.estimate) < 0.1 * ours.std_error

            theirs = pd.read_csv(Path(folder, "cells.csv")).sort_values(["male", "year", "age"])
            measures = ["deaths", "exposure"]
            assert_allclose(tabulate(history)[measures], theirs[measures], rtol=0, atol=1e-6)

            def job(name: str) -> None:
                ask(name)
                assert hear() == "done\n"

            yield {"`pyears`": partial(job, "pyears"), "`pyears`, then `bam`": partial(job, "bam")}


def beside_r() -> Rows:
    if not shutil.which("Rscript"):
        print("Skipped: the comparison needs R, with survival and mgcv.")
        return
    ours: dict[str, Job] = {name: partial(work, lives()) for name, work in WORKS.items()}
    with r_jobs(lives()) as theirs:
        times, (pyears, bam) = medians(ours | theirs, 5), theirs
    for name, peer, least in zip(ours, (pyears, bam, bam, pyears), (25, 5, 5, 1), strict=True):
        row = {"work": name, "seconds": times[name], "peer": peer, "peer's seconds": times[peer]}
        yield row | at_least("times faster", times[peer] / times[name], least)


def formula_scaling() -> Rows:
    small, large = lives(), lives.__wrapped__(10 * FOUNDERS)
    for name, work in WORKS.items():
        jobs: dict[str, Job] = {"small": partial(work, small), "large": partial(work, large)}
        (quick, slow), (less, more) = medians(jobs, 3).values(), map(peak_megabytes, jobs.values())
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(pickle.dumps(jobs["small"]))
            process = process_megabytes(f"import pickle; pickle.load(open({file.name!r}, 'rb'))()")
        row = {"work": name, "peak MB": less, "process MB": process}
        row |= {"growth of time": slow / quick, "growth of memory": more / less}
        yield row | {"met": bool(max(slow / quick, more / less) <= 13 and process < 1000)}


def checking() -> Rows:
    fits = {f"`{effects}`": partial(fit_lives, effects, lives()) for effects in (SMOOTH, SLOPES)}
    for name, K in {"constant": 700_000, "population_age": 950_000}.items():
        fits[name] = partial(pa.fit, PAPER[name].model, PAPER[name].sample(K, 1))
    for name, fit in fits.items():
        fitting, checking = medians({"fit": fit, "check": partial(pa.residuals, fit())}, 5).values()
        row = {"model": name, "fit, s": fitting, "residuals, s": checking}
        yield row | at_most("ratio", checking / fitting, 5)


def whales() -> Rows:
    if not (folder := os.environ.get("POPAGE_DATA")):
        print("Skipped: set POPAGE_DATA to a folder that holds orca.csv and chinook.csv.")
        return
    orca = pd.read_csv(Path(folder, "orca.csv"))
    orca["sex"] = orca.sexF1M2.map({1: "F", 2: "M", 0: "unknown"})
    columns: dict[str, Any] = dict(id="animal", mother="mom", fertile=("sex", "F"), traits=["sex"])
    history = pa.read_history(orca, **columns, resolution=1, start=1979, end=2021)
    index = pd.read_csv(Path(folder, "chinook.csv"), index_col="year").psc
    food = pd.DataFrame({"salmon": index - index.mean()})

    def fit(causes: str = "sex + salmon") -> pa.Fit:
        death = pa.Rate([0, 1, 10, 20, 30, 43, 60, np.inf], effects=f"{causes} + random(year)")
        birth = pa.Rate([8, 46], effects="s(age) + salmon + random(year)")
        return pa.fit(pa.Model(death, birth), history, environment=food)

    ahead = partial(pa.forecast, fit(), 25, replicates=1000, rng=1, progress=False)
    test = partial(pa.compare, [fit("sex"), fit()], replicates=199, rng=1)
    works: dict[str, tuple[Job, int, float]] = {
        "fit": (fit, 5, 1),
        "1000 futures of 25 years": (ahead, 5, 3),
        "a test of salmon, with 199 simulations": (test, 1, 30),
    }
    for name, (job, rounds, limit) in works.items():
        yield {"work": name} | at_most("seconds", medians({name: job}, rounds)[name], limit)
