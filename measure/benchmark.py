"""The tables of docs/benchmarks.md: python tasks.py benchmark [NAMES] [--write]"""

import os
import platform
import re
import signal
import tempfile
import threading
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import popage_nb as pa
from measure import decisions, field, formulas, peers, projections, reading, simulating, variation
from measure.cases import CASES, LOGISTIC, PAPER, Case
from measure.nation import nation
from measure.report import ROOT, Page, Rows, at_least, at_most
from measure.timing import Job, in_new_process, medians, peak_megabytes, process_megabytes, seconds
from popage_nb.model.examples import Example

PAGE, MILLION = Page("benchmarks.md"), 10**6
FIRST_RESULT = (
    "import popage_nb as pa; e = pa.examples.population_age\n"
    "h = pa.simulate(e.model, death=e.death, birth=e.birth, initial={}, horizon=1, rng=1)\n"
    "pa.fit(e.model, h).table()\n"
)
FLOOR = "import numba, pandas; numba.njit(lambda x: x + 1)(1)"


def simulate_and_fit(case: Case, K: int) -> pa.Fit:
    return pa.fit(case.model, case.sample(K, 1))


@PAGE.table
def machine() -> Rows:
    info = Path("/proc/cpuinfo")
    names = re.findall("model name.*: (.*)", info.read_text()) if info.exists() else []
    packages = ("numpy", "numba", "scipy", "rebop", "lifelines", "birdepy")
    yield {
        "processor": f"{(names or [platform.processor()])[0]}, {os.cpu_count()} cores",
        "software": f"{platform.system()}, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in packages),
    }


@PAGE.table
def simulation() -> Rows:
    jobs: dict[str, Job] = {name: partial(c.sample, MILLION, 1) for name, c in PAPER.items()}
    jobs |= {f"logistic, T = {T}": partial(Case(LOGISTIC, T).sample, 10_000, 1) for T in (50, 500)}
    jobs["a nation, for 50 years"] = partial(nation, MILLION, 1)
    times = medians({"rebop": peers.rebop_simulation(MILLION), **jobs}, 15)
    yield {"model": "constant, by rebop", "ms": 1e3 * times["rebop"]}
    for (name, job), limit in zip(jobs.items(), (0.5, 0.25, 0.6, 0.25, 0.4, 12, 4), strict=True):
        against = "logistic, T = 50" if limit == 12 else "rebop"
        row = {"model": name, "ms": 1e3 * times[name], "peak MB": peak_megabytes(job)}
        yield row | {"against": against} | at_most("ratio", times[name] / times[against], limit)


PAGE.table(simulating.nation_scaling)
PAGE.table(simulating.crowds)


@PAGE.table
def peers_fitting() -> Rows:
    contests = {
        "death rates and intervals, 1e6 rows": ("lifelines", peers.lifelines_fit(MILLION), 200),
        "constant rates, K = 1e5": ("BirDePy", peers.birdepy_fit(100_000), 500),
    }
    for work, (peer, (ours, theirs), least) in contests.items():
        rounds = [(medians({"": ours}, 9)[""], seconds(theirs)) for _ in range(3)]
        us, them = np.median(rounds, axis=0)
        row = {"work": work, "ms": 1e3 * us, "peak MB": peak_megabytes(ours), "peer": peer}
        yield row | {"peer's ms": 1e3 * them} | at_least("times faster", them / us, least)


@PAGE.table
def fitting() -> Rows:
    case = PAPER["population_age"]

    def fit_time(method: str) -> float:
        return seconds(partial(pa.fit, case.model, case.sample(MILLION, 1), method=method))

    for method in ("efficient", "paper"):
        rounds = [(seconds(partial(case.sample, MILLION, 1)), fit_time(method)) for _ in range(16)]
        simulating, solving = np.median(rounds[1:], axis=0)
        peak = peak_megabytes(partial(pa.fit, case.model, case.sample(MILLION, 1), method=method))
        row = {"method": method, "ms": 1e3 * solving, "peak MB": peak}
        ratio = solving / simulating
        target = at_most("over simulating", ratio, 4) if method == "efficient" else {}
        yield row | {"over simulating": ratio} | target


PAGE.table(formulas.beside_r)
PAGE.table(formulas.formula_scaling)
PAGE.table(formulas.checking)
PAGE.table(formulas.whales)
PAGE.table(projections.forecasting)
PAGE.table(projections.summing_up)
PAGE.table(variation.many_levels)
PAGE.table(reading.reading)
PAGE.table(reading.reading_scaling)


@PAGE.table
def studies() -> Rows:
    def tables(**options: Any) -> None:
        for case in PAPER.values():
            case.study(method="paper", rng=1, progress=False, **options).table()

    jobs: dict[str, Job] = {
        "the paper's tables": partial(tables, intervals=[]),
        "with coverage too": tables,
        "with coverage too, on two cores": partial(tables, n_jobs=2),
    }
    for name, taken in medians(jobs, 5).items():
        target = at_most("seconds", taken, 3) if "tables" in name else {"seconds": taken}
        yield {"work": name} | target


@PAGE.table
def cores() -> Rows:
    fit = simulate_and_fit(PAPER["constant"], 10_000)
    works: dict[str, partial[Any]] = {
        "study": partial(PAPER["population_age"].study, sizes=[10_000], replicates=1500),
        "forecast": partial(pa.forecast, fit, 1, replicates=2000),
    }
    for name, work in works.items():
        jobs = {str(n): partial(work, n_jobs=n, rng=1, progress=False) for n in (1, 2)}
        one, two = medians(jobs, 3).values()
        row = {"work": name, "one core, s": one, "two cores, s": two}
        yield row | at_least("gain", one / two, 1.6)


@PAGE.table
def starting() -> Rows:
    def cold(code: str) -> None:
        with tempfile.TemporaryDirectory() as empty:
            in_new_process(code, NUMBA_CACHE_DIR=empty, MPLBACKEND="agg")

    paper, herd = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    rich = "from measure import rich_herd; rich_herd.check_and_forecast()"

    jobs: dict[str, Job] = {
        "import": partial(in_new_process, "import popage_nb"),
        "first result after installing": partial(cold, FIRST_RESULT.format(1000)),
        "first result in a later process": partial(in_new_process, FIRST_RESULT.format(1000)),
    }
    others: dict[str, Job] = {
        "the README's example with its picture, after installing": partial(cold, paper),
        "and later": partial(in_new_process, paper, MPLBACKEND="agg"),
        "the README's herd, after installing": partial(cold, herd),
        "and again later": partial(in_new_process, herd, MPLBACKEND="agg"),
        "a richer herd, by individuals, after installing": partial(cold, rich),
        "and once more": partial(in_new_process, rich, MPLBACKEND="agg"),
        "floor: import numba": partial(in_new_process, "import numba"),
        "floor: compile `x + 1`, and import pandas": partial(in_new_process, FLOOR),
    }
    times = medians(jobs | others, 3)
    for name, limit in zip(jobs, (1, 10, 2), strict=True):
        yield {"work": name} | at_most("seconds", times[name], limit)
    yield from ({"work": name, "seconds": times[name]} for name in others)


@PAGE.table
def scaling() -> Rows:
    for name in ("constant", "population_age"):
        jobs = {str(K): partial(simulate_and_fit, PAPER[name], K) for K in (MILLION, 10 * MILLION)}
        small, large = medians(jobs, 5).values()
        less, more = map(peak_megabytes, jobs.values())
        process = process_megabytes(FIRST_RESULT.format(10**7).replace("population_age", name))
        row = {"model": name, "ms at 1e6": 1e3 * small, "ms at 1e7": 1e3 * large}
        row |= {"growth of time": large / small, "growth of memory": more / less}
        met = max(large / small, more / less) <= 13 and process < 1500
        yield row | {"process MB at 1e7": process, "met": met}


@PAGE.table
def classes() -> Rows:
    for n in (2, 10, 100):
        rate = pa.Rate(np.linspace(0, 2, n + 1))
        case = Case(Example(pa.Model(rate, rate), (0.3,) * n, (0.3,) * n, ()))
        made = case.sample(MILLION, 1)
        first, last = np.maximum(-made.birth, 0), np.fmin(made.death, 1) - made.birth
        crossings = (np.floor(last * n / 2) - np.floor(first * n / 2)).sum()
        simulating, solving = partial(case.sample, MILLION, 1), partial(pa.fit, case.model, made)
        times = medians({"simulate, ms": simulating, "fit, ms": solving}, 5)
        row = {"classes": str(n), "crossings, millions": crossings / 1e6}
        row |= {name: 1e3 * taken for name, taken in times.items()}
        yield row | {"peak MB": peak_megabytes(partial(simulate_and_fit, case, MILLION))}


@PAGE.table
def responses() -> Rows:
    def interrupt() -> float:
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
        start = time.perf_counter()
        try:
            Case(LOGISTIC, 20).sample(MILLION, 1)
        except KeyboardInterrupt:
            return time.perf_counter() - start - 0.3
        raise SystemExit("The simulation ended before it was interrupted.")

    explorers = {
        "population": pa.explore_population(),
        "estimates": pa.explore_estimates(),
        "confidence": pa.explore_confidence(),
        "history": pa.explore_history(CASES["logistic"].sample(1000, 1)),
    }
    if os.environ.get("POPAGE_DATA"):
        death = pa.Rate(field.STAGES, effects="density + random(year)")
        ewes = pa.fit(pa.Model(death, pa.Rate(field.STAGES[1:], pulse=0)), field.soay_ewes())
        plans = pa.explore_plans(ewes)
        for name, value in dict(harvest=20, release=10, deaths=-20).items():
            plans.controls[name].value = value
        row = at_most("seconds", medians({"": plans.redraw}, 7)[""], 1)
        yield {"work": "redraw the plans explorer, with three actions on the Soay ewes"} | row
    for name, taken in medians({name: e.redraw for name, e in explorers.items()}, 7).items():
        yield {"work": f"redraw the {name} explorer"} | at_most("seconds", taken, 0.5)
    taken = medians({"years": pa.explore_years().redraw}, 3)["years"]
    yield {"work": "redraw the years explorer, which fits many populations", "seconds": taken}
    taken = median(interrupt() for _ in range(5))
    yield {"work": "stop a long simulation"} | at_most("seconds", taken, 1)


PAGE.table(field.many_rows)
PAGE.table(decisions.actions)


if __name__ == "__main__":
    PAGE.main()
