"""Yearly rows, birth pulses, causes of death and open populations."""

import json
import os
import shutil
import subprocess
import tempfile
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import popage_nb as pa
from measure.cases import repeat
from measure.report import Rows, at_least
from measure.timing import medians
from measure.variation import holds

STAGES = [0, 1, 2, 7, inf]
COLUMNS: dict[str, Any] = dict(id="id", year="year", age="age", survived="survived", young="young")


def real(name: str) -> Path:
    return Path(os.environ["POPAGE_DATA"]) / name


def soay_ewes() -> pa.YearlyRows:
    roles: dict[str, Any] = dict(
        id="idF", year="obsY", age="ageY", survived="isSurv", young="numOff"
    )
    chosen = {"knowFate": 1, "ageY": range(20)}
    return pa.read_years(
        real("soay_ewes.csv"),
        **roles,
        traits="capWgt",
        population="NtF",
        daughters=0.42,
        K=100,
        where=chosen,
    )


def beside_r(figure: str, ours: Any, theirs: list[float], allowed: float) -> dict[str, Any]:
    """Each is an estimate and its standard error."""
    gap = abs(ours.estimate - theirs[0]) / theirs[1]
    row = {
        "figure": figure,
        "popage_nb": f"{ours.estimate:.4f} ± {ours.std_error:.4f}",
        "R": f"{theirs[0]:.4f} ± {theirs[1]:.4f}",
    }
    return row | {"gap, in errors": f"{gap:.0e}", "met": bool(gap < allowed)}


def soay_rows() -> Rows:
    theirs, ewes = json.loads(real("soay_ewes.expected.json").read_bytes()), soay_ewes()

    def fitted(death: str | None, birth: str | None) -> pa.Fit:
        return pa.fit(
            pa.Model(pa.Rate(STAGES, effects=death), pa.Rate(STAGES[1:], pulse=0, effects=birth)),
            ewes,
        )

    plain, rich = fitted(None, None).table(), fitted("capWgt + density", "capWgt")
    wanted = [*-np.log(theirs["survival"]), *theirs["young_per_ewe"]]
    gap = (abs(plain.estimate - wanted) / plain.std_error).max()
    yield {
        "figure": "ewes: the seven classes",
        "popage_nb": "",
        "R": "",
        "gap, in errors": f"{gap:.0e}",
        "met": bool(gap < 0.02),
    }
    for name, pair in theirs["death"].items():
        yield beside_r(f"deaths, `{name}`", rich.effects("death").loc[name], pair, 0.02)
    yield beside_r(
        "breeding, `capWgt`", rich.effects("birth").iloc[0], theirs["breeding"]["capWgt"], 0.02
    )
    in_years = fitted("density + random(year)", None).effects("death").iloc[0]
    yield beside_r(
        "deaths, `density`, with random years",
        in_years,
        theirs["death_with_random_year"]["density"],
        0.1,
    )


def patients(rows: pd.DataFrame) -> pa.History:
    ended = dict(exit="years", event=("outcome", ["progression", "death"]), cause="outcome")
    options: dict[str, Any] = dict(
        birth=None, clock="age", resolution=0, traits=["sex", "mspike"], **ended
    )
    return pa.read_history(rows.assign(years=rows.months / 12), **options)


def mgus_rows() -> Rows:
    theirs = json.loads(real("mgus2.expected.json").read_bytes())
    rows = pd.read_csv(real("mgus2.csv"))

    def both(**shape: Any) -> pa.Model:
        return pa.Model(pa.Rate(**shape, cause="progression") + pa.Rate(**shape, cause="death"))

    slopes = pa.fit(both(effects="sex + mspike"), patients(rows.dropna(subset="mspike"))).effects(
        "death"
    )
    for cause, pairs in theirs["slopes"].items():
        for ours, name in (("sex[T.M]", "sexM"), ("mspike", "mspike")):
            yield beside_r(
                f"patients: {cause}, `{ours}`", slopes.loc[f"{ours} ({cause})"], pairs[name], 0.02
            )
    table = pa.life_table(pa.fit(both(edges=[*range(32), inf]), patients(rows)), [10, 20, 30])
    for cause, chances in theirs["chance"].items():
        found = table[f"died_of_{cause}"]
        cells = {
            who: ", ".join(f"{x:.3f}" for x in each)
            for who, each in {"popage_nb": found, "R": chances}.items()
        }
        yield {
            "figure": f"{cause} by 10, 20 and 30 years",
            **cells,
            "gap, in errors": "",
            "met": bool(abs(found - chances).max() < 0.01),
        }


def field_studies() -> Rows:
    if not os.environ.get("POPAGE_DATA"):
        print("Skipped: set POPAGE_DATA to the folder of real data.")
        return
    yield from soay_rows()
    yield from mgus_rows()


def yearly_rows_of(history: pa.History, years: int) -> pd.DataFrame:
    """A row for everyone there as each year begins, with any young of that very moment."""
    tables, mothers = [], history.mother >= 0
    for year in range(years):
        here = np.flatnonzero((history.birth <= year) & ~(history.death <= year))
        young = np.bincount(
            history.mother[mothers & (np.floor(history.birth) == year)], minlength=len(history)
        )
        columns = dict(
            id=here, year=year, age=np.floor(year - history.birth[here] + 1e-9), young=young[here]
        )
        tables.append(
            history.traits.iloc[here].assign(**columns, survived=~(history.death[here] <= year + 1))
        )
    return pd.concat(tables, ignore_index=True)


def flock_hits(pulse: float, rng: Generator) -> list[float]:
    """Each coefficient's interval, and then the forecast five years on."""
    model = pa.Model(
        pa.Rate([0, 1, inf], effects="count"),
        pa.Rate([1, 2, inf], pulse=pulse),
        {"count": pa.Density(every=1)},
    )
    truth: dict[str, Any] = dict(
        death=[0.2, 0.08], birth=[0.25, 0.7], effects={"death": {"count": 1}}, litters=[0.7, 0.3]
    )
    whole = pa.simulate(
        model, **truth, initial=np.repeat([1, 2, 3], 30) - pulse, K=200, horizon=17, rng=rng
    )
    rows = yearly_rows_of(whole, 13).query("year > 0")  # the pulse at time 0 is before the history
    fit = pa.fit(model, pa.read_years(rows, **COLUMNS, K=200, daughters=1))
    band = pa.forecast(fit, 5, replicates=199, rng=rng, progress=False).band()[-1]
    return [*holds(fit.interval(), [0.2, 0.08, 1, 0.25, 0.7]), float(holds(band, whole.size(17)))]


def open_hits(rng: Generator) -> list[float]:
    model = pa.Model(pa.Rate(), pa.Rate([1, inf]), departure=pa.Rate(), arrival=pa.Rate([1, 3]))
    truth: dict[str, Any] = dict(death=0.2, birth=0.3, departure=0.15, arrival=25)
    whole = pa.simulate(model, **truth, initial=np.linspace(0, 4, 150), horizon=13, rng=rng)
    moves: dict[str, Any] = dict(entry=whole.entry, exit=whole.exit, mother=whole.mother)
    fit = pa.fit(model, pa.History(whole.birth, whole.death, **moves, start=0, end=8))
    band = pa.forecast(fit, 5, replicates=199, rng=rng, progress=False).band()[-1]
    return [*holds(fit.interval(), list(truth.values())), float(holds(band, whole.size(13)))]


def field_coverage() -> Rows:
    trials: dict[str, Any] = {
        "yearly rows, pulse at 0": partial(flock_hits, 0),
        "yearly rows, pulse at 0.4": partial(flock_hits, 0.4),
    }
    for name, job in {**trials, "an open population": open_hits}.items():
        *intervals, future = repeat(job, 1000, n_jobs=-1).mean(axis=0)
        row = {
            "data": name,
            "intervals, %": ", ".join(f"{100 * x:.1f}" for x in intervals),
            "forecast, %": f"{100 * future:.1f}",
        }
        yield row | {
            "met": bool(
                0.93 <= min(intervals) and max(intervals) <= 0.97 and 0.87 <= future <= 0.93
            )
        }


GLM = """d <- read.csv("{path}"); d$class <- cut(d$age, c(0, 1, 2, 7, Inf), right = FALSE)
took <- system.time(m <- glm(1 - survived ~ class + mass + count, binomial("cloglog"), d))[3]
cat(took, coef(m)[["mass"]])"""


def many_rows() -> Rows:
    rng, n = np.random.default_rng(0), 1_000_000
    rows = pd.DataFrame(
        dict(year=rng.integers(30, size=n), age=rng.integers(12, size=n), mass=rng.normal(size=n))
    )
    rows["count"] = rng.integers(40_000, 80_000, 30)[rows.year]
    rows["survived"] = 1 * (
        rng.exponential(size=n)
        > 0.1 * np.exp((rows.age < 1) - 0.3 * rows.mass + rows["count"] / 1e5)
    )
    read = partial(
        pa.read_years,
        rows,
        year="year",
        age="age",
        survived="survived",
        traits="mass",
        population="count",
    )
    fit = partial(pa.fit, pa.Model(pa.Rate(STAGES, effects="mass + density")), read())
    times = medians({"read": read, "fit": fit}, 3)
    yield {"work": "`read_years`, from a DataFrame", "seconds": times["read"], "slope": ""}
    yield {
        "work": "`fit`",
        "seconds": times["fit"],
        "slope": f"{fit().effects('death').estimate['mass']:.5f}",
    }
    if not shutil.which("Rscript"):
        print("Skipped: the comparison needs R.")
        return
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder) / "rows.csv", index=False)
        done = subprocess.run(
            ["Rscript", "-e", GLM.format(path=path.as_posix())],
            capture_output=True,
            text=True,
            check=True,
        )
    seconds, slope = map(float, done.stdout.split())
    yield {"work": "R's `glm`", "seconds": seconds, "slope": f"{slope:.5f}"} | at_least(
        "times slower", seconds / times["fit"], 1
    )
