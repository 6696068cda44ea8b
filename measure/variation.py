"""Scattered tables, runs of years, unequal mothers, mortality ahead, and very many levels."""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import popage_nb as pa
from measure.cases import repeat
from measure.report import Rows, at_least, at_most
from measure.timing import medians, peak_megabytes
from popage_nb.support.checks import Array

CELLS: dict[str, Any] = dict(age="age", time="year", deaths="deaths", exposure="exposure")


def holds(ends: Any, truth: Any) -> Array:
    return np.asarray((ends[..., 0] <= truth) & (truth <= ends[..., 1]))


def scattered_counts(rng: Generator, mean: Array, factor: float) -> Array:
    """Negative binomial counts, with so many times a Poisson count's variance."""
    return np.asarray(
        rng.poisson(rng.gamma(mean / (factor - 1), factor - 1) if factor > 1 else mean)
    )


def scattered_cohorts(rng: Generator, factor: float) -> tuple[pd.DataFrame, float]:
    """Ten years of 8 cohorts that die at 0.05 exp(-0.02 t), and how many are left after 5 more."""
    alive, rows = np.full(8, 20_000.0), []
    for year in range(15):
        rate = 0.05 * np.exp(-0.02 * (year + 0.5))
        deaths = scattered_counts(rng, -alive * np.expm1(-rate), factor)
        rows.append(
            pd.DataFrame(dict(age=range(8), year=year, deaths=deaths, exposure=alive - deaths / 2))
        )
        rows[-1]["left"] = alive = alive - deaths
    return pd.concat(rows[:10]), alive.sum()


def table_hits(factor: float, rng: Generator) -> list[float]:
    """The level, the trend and a forecast; then the width over Poisson's."""
    table, left = scattered_cohorts(rng, factor)
    fit = pa.fit(pa.Model(pa.Rate(effects="time")), pa.read_exposures(table, **CELLS))
    start = table[table.year == 9][["age", "left"]].rename(columns={"left": "count"})
    future = pa.forecast(
        fit, 5, initial=start, replicates=199, method="cohorts", rng=rng, progress=False
    )
    width = np.ptp(fit.interval()[1]) / (
        2 * 1.96 * np.sqrt(fit.cov[1, 1] / fit.dispersion("death"))
    )
    return [*holds(fit.interval(), [0.05, -0.02]), float(holds(future.band()[-1], left)), width]


@dataclass(frozen=True)
class Herd:
    """A simulated herd that is watched for some years, and then forecast for five."""

    model: pa.Model
    effects: dict[str, Any]
    founders: int
    years: int
    death: float = 0.3
    birth: float = 0.3

    def whole(self, rng: Generator) -> pa.History:
        rates: dict[str, Any] = dict(death=self.death, birth=self.birth, effects=self.effects)
        return pa.simulate(
            self.model, **rates, initial=self.founders, horizon=self.years + 5, rng=rng
        )

    def watched(self, whole: pa.History) -> pa.History:
        return pa.History(whole.birth, whole.death, mother=whole.mother, start=0, end=self.years)

    def hits(self, rng: Generator) -> list[float]:
        """Of the two rates' intervals, and of the forecast, which is NaN if none are left."""
        whole = self.whole(rng)
        fit, hit = pa.fit(self.model, self.watched(whole)), np.nan
        if whole.size(self.years):
            future = pa.forecast(fit, 5, replicates=99, rng=rng, progress=False)
            hit = float(holds(future.band()[-1], whole.size(self.years + 5)))
        return [*holds(fit.interval(), [self.death, self.birth]), hit]

    def noted(self, model: pa.Model, words: str, rng: Generator) -> bool:
        return any(words in note for note in pa.fit(model, self.watched(self.whole(rng))).notes)


def both(formula: str | None) -> pa.Model:
    return pa.Model(pa.Rate(effects=formula), pa.Rate(effects=formula))


def in_both(term: str, value: Any) -> dict[str, Any]:
    return {kind: {term: value} for kind in ("death", "birth")}


RUNS = Herd(both("ar1(year)"), in_both("ar1(year)", (0.15, 0.6)), 500, 30)
MOTHERS = Herd(
    pa.Model(pa.Rate(), pa.Rate(effects="random(id)")),
    {"birth": {"random(id)": 0.7}},
    200,
    10,
    0.2,
    0.2,
)
YEARS = Herd(both("random(year)"), in_both("random(year)", 0.15), 500, 30)
SEASONS = Herd(
    both("season(time)"), in_both("season(time)", lambda t: np.cos(2 * np.pi * t) / 2), 200, 10
)
STEADY = Herd(both(None), {}, 200, 10)


def extra_variation() -> Rows:
    trials: dict[str, Callable[[Generator], list[float]]] = {
        "a table with 10 times Poisson's variance": partial(table_hits, 10),
        "a table with 1.5 times": partial(table_hits, 1.5),
        "a Poisson table": partial(table_hits, 1),
        "30 years correlated at 0.6": RUNS.hits,
        "mothers with an sd of 0.7": MOTHERS.hits,
    }
    for name, job in trials.items():
        samples = 2000 if job == MOTHERS.hits else 600
        first, second, future, *width = np.nanmean(repeat(job, samples, n_jobs=-1), axis=0)
        row = {"data": name, "samples": str(samples)}
        row |= {"intervals, %": f"{100 * first:.1f}, {100 * second:.1f}"}
        row |= {
            "forecast, %": f"{100 * future:.1f}",
            "width over Poisson's": f"{width[0]:.2f}" if width else "",
        }
        met = 0.93 <= min(first, second) and max(first, second) <= 0.97 and 0.87 <= future <= 0.93
        yield row | {"met": bool(met and (name != "a Poisson table" or width[0] < 1.05))}


def missing_terms() -> Rows:
    trials = {
        "ar1(year)": (RUNS, YEARS),
        "random(id)": (MOTHERS, STEADY),
        "season(time)": (SEASONS, STEADY),
    }
    for term, (needy, content) in trials.items():
        needed, idle = (
            repeat(partial(herd.noted, content.model, term), 400, n_jobs=-1).mean()
            for herd in (needy, content)
        )
        row = {"term": f"`{term}`", "noted if needed, %": f"{100 * needed:.1f}"}
        yield row | {"noted if not, %": f"{100 * idle:.1f}", "met": bool(idle <= 0.05)}


def old_ages() -> dict[str, pd.DataFrame]:
    """Deaths and exposure at the ages 55 to 89."""
    folder = Path(os.environ["POPAGE_DATA"])
    sweden = pd.read_csv(folder / "swepop.csv").merge(
        pd.read_csv(folder / "swedeaths.csv"), on=["age", "sex", "year"]
    )
    tables = {"England and Wales, men": pd.read_csv(folder / "england_wales_men.csv")}
    tables |= {
        f"Sweden, {sex}": rows.rename(columns={"pop": "exposure"})
        for sex, rows in sweden.groupby("sex")
    }
    return {
        name: rows.query("55 <= age <= 89").sort_values(["year", "age"])
        for name, rows in tables.items()
    }


def read(rows: pd.DataFrame) -> pa.Exposures:
    """With labels that say that the last class is closed."""
    return pa.read_exposures(rows.assign(age=[f"[{x}, {x + 1})" for x in rows.age]), **CELLS)


def quasi_poisson() -> Rows:
    if not os.environ.get("POPAGE_DATA"):
        print("Skipped: set POPAGE_DATA to the folder of real data.")
        return
    theirs = json.loads(
        (Path(os.environ["POPAGE_DATA"]) / "england_wales_men.expected.json").read_bytes()
    )
    fit = pa.fit(
        pa.Model(pa.Rate(range(55, 91), effects="time")), read(old_ages()["England and Wales, men"])
    )
    ours = *fit.effects("death").iloc[0][["estimate", "std_error"]], fit.dispersion("death")
    names = "trend", "its standard error", "dispersion"
    for name, found, wanted in zip(
        names, ours, [*theirs["trend"], theirs["dispersion"]], strict=True
    ):
        row = {"figure": name, "popage_nb": f"{found:.5g}", "R": f"{wanted:.5g}"}
        yield row | {"met": bool(abs(found / wanted - 1) < 0.02)}


def lee_carter(past: pd.DataFrame, ahead: int) -> Array:
    """[year and age, 3]: log rates and 95% bands, by the method of Lee and Carter (1992).

    The first singular vectors give each age's response and an index, which is then matched to
    each year's deaths. It goes on as a random walk with a drift, whose error the band includes.
    """
    deaths, exposure = (
        past.pivot(index="year", columns="age", values=c).to_numpy() for c in ("deaths", "exposure")
    )
    logs = np.log(deaths / exposure)
    level = logs.mean(axis=0)
    response = np.linalg.svd(logs - level)[2][0]
    response /= response.sum()
    index = (logs - level) @ response / (response @ response)
    for _ in range(20):
        expected = exposure * np.exp(level + np.outer(index, response))
        index += (deaths - expected).sum(axis=1) / (expected @ response)
    steps, h = np.diff(index), np.arange(1, ahead + 1)
    sd = steps.std(ddof=1) * np.sqrt(h + h**2 / len(steps))
    middle = level + np.outer(index[-1] + h * steps.mean(), response)
    margin = 1.96 * np.outer(sd, abs(response))
    return np.column_stack([x.ravel() for x in (middle, middle - margin, middle + margin)])


def our_forecast(past: pd.DataFrame, later: pd.DataFrame) -> Array:
    model = pa.Model(pa.Rate(range(55, 91), effects="trend(year, by=age) + random(year)"))
    at = dict(age=later.age + 0.5, year=later.year)
    return np.asarray(np.log(pa.fit(model, read(past)).predict("death", at)))


def scores(forecast: Array, seen: Array) -> list[float]:
    """The mean absolute error, the coverage, and the interval score."""
    middle, lower, upper = forecast.T
    miss = np.maximum(lower - seen, 0) + np.maximum(seen - upper, 0)
    return [abs(middle - seen).mean(), np.mean(miss == 0), np.mean(upper - lower + 40 * miss)]


def mortality_ahead() -> Rows:
    if not os.environ.get("POPAGE_DATA"):
        print("Skipped: set POPAGE_DATA to the folder of real data.")
        return
    found = {}
    for name, rows in old_ages().items():
        past, later = (rows[(rows.year > rows.year.max() - 15) == side] for side in (False, True))
        seen = np.log(later.deaths / later.exposure).to_numpy()
        found[name] = np.array(
            [scores(each, seen) for each in (our_forecast(past, later), lee_carter(past, 15))]
        )
    found["all three"] = np.mean(list(found.values()), axis=0)
    for name, (ours, theirs) in found.items():
        row: dict[str, Any] = {"population": name, "mean error": f"{ours[0]:.3f} ({theirs[0]:.3f})"}
        row |= {
            "covered, %": f"{100 * ours[1]:.0f} ({100 * theirs[1]:.0f})",
            "score": f"{ours[2]:.2f} ({theirs[2]:.2f})",
        }
        met = ours[0] < theirs[0] and ours[1] > theirs[1] and ours[2] <= 0.75 * theirs[2]
        yield row | ({"met": bool(met)} if name == "all three" else {})


def grouped_lives(groups: int, crossed: int = 0, seed: int = 0) -> pd.DataFrame:
    """Ten lives to a group, watched for 5 years, with the rate 0.2 exp(0.3 x + 0.5 z)."""
    rng, n = np.random.default_rng(seed), 10 * groups
    lives = pd.DataFrame(
        dict(x=rng.normal(size=n), g=np.arange(n) % groups, h=rng.integers(crossed or 1, size=n))
    )
    logs = (
        0.3 * lives.x
        + rng.normal(0, 0.5, groups)[lives.g]
        + rng.normal(0, 0.3, crossed or 1)[lives.h] * bool(crossed)
    )
    span = rng.exponential(5 * np.exp(-logs))
    return lives.assign(time=np.minimum(span, 5), died=1 * (span < 5))


def fit_groups(lives: pd.DataFrame, formula: str = "x + random(g)") -> pa.Fit:
    death = np.where(lives.died, lives.time, np.nan)
    history = pa.History(np.zeros(len(lives)), death, start=0, end=5, traits=lives[["x", "g", "h"]])
    return pa.fit(pa.Model(pa.Rate(effects=formula)), history)


def figures_of(fit: pa.Fit) -> Array:
    """The log rate and the slope, their standard errors, and each random term's sd."""
    (rate, slope), errors = fit.params, np.sqrt(fit.cov.diagonal())
    return np.array([np.log(rate), slope, errors[0] / rate, errors[1], *fit.variation("death").sd])


GLMMTMB = """suppressMessages(library(glmmTMB)); d <- read.csv("{path}")
took <- system.time(m <- glmmTMB(died ~ x + {random}, poisson, data = d, offset = log(time)))[3]
cat(took, summary(m)$coefficients$cond[, 1:2], sqrt(unlist(VarCorr(m)$cond)))"""


def by_glmmtmb(lives: pd.DataFrame, random: str = "(1 | g)") -> Array | None:
    """Its seconds, and then the same figures. It is None if glmmTMB is not installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        lives.to_csv(path := Path(folder) / "lives.csv", index=False)
        code = GLMMTMB.format(path=path.as_posix(), random=random)
        done = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True)
    return None if done.returncode else np.array(done.stdout.split(), float)


def many_levels() -> Rows:
    samples = {groups: grouped_lives(groups) for groups in (20_000, 200_000)}
    jobs = {str(groups): partial(fit_groups, lives) for groups, lives in samples.items()}
    times, memory = list(medians(jobs, 3).values()), [peak_megabytes(job) for job in jobs.values()]
    ours, theirs = figures_of(jobs["20000"]()), by_glmmtmb(samples[20_000])

    def row(who: str, groups: int, seconds: float, figures: Array) -> dict[str, Any]:
        slope, sd = f"{figures[1]:.4f} ± {figures[3]:.4f}", f"{figures[4]:.4f}"
        return {
            "by": who,
            "levels": f"{groups:,}",
            "seconds": seconds,
            "log rate": f"{figures[0]:.4f}",
            "slope": slope,
            "sd": sd,
        }

    yield row("popage_nb", 20_000, times[0], ours) | {"peak MB": memory[0]}
    if theirs is None:
        print("Skipped: the comparison needs R, with glmmTMB.")
    else:
        target = at_least("times slower", theirs[0] / times[0], 10)
        target["met"] &= bool(
            np.allclose(ours, theirs[1:], rtol=0.05, atol=0)
            and abs(ours - theirs[1:]).max() < 0.1 * ours[3]
        )
        yield row("glmmTMB", 20_000, theirs[0], theirs[1:]) | target
    growth = at_most("times slower", times[1] / times[0], 15)
    growth["met"] &= memory[1] <= 15 * memory[0]
    yield (
        row("popage_nb", 200_000, times[1], figures_of(jobs["200000"]()))
        | {"peak MB": memory[1]}
        | growth
    )
