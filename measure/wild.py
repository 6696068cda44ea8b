"""Populations with good and bad years, litters, smooth curves and rounded times."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import popage_nb as pa
from measure import herd
from popage_nb.support.checks import Array

RATE, FOUNDERS, WATCHED, AHEAD = 0.3, 300, 30, 10
PLAIN = pa.Model(pa.Rate(), pa.Rate())


@dataclass(frozen=True)
class Wild:
    """A population with b = h in a typical year, when it is as large as it began."""

    sd: float = 0  # of each log rate, between years
    litters: tuple[float, ...] | None = None

    def model(self, crowded: bool = False) -> pa.Model:
        """Its model, with or without a slope of the log death rate on density."""
        years = ["random(year)"] if self.sd else []
        death = ["density", *years] if crowded else years
        return pa.Model(
            pa.Rate(effects=" + ".join(death) or None), pa.Rate(effects=" + ".join(years) or None)
        )

    def sample(self, horizon: float, rng: Generator, slope: float = 0) -> pa.History:
        years = {"random(year)": self.sd} if self.sd else {}
        effects = {"death": years | ({"density": slope} if slope else {}), "birth": years}
        return pa.simulate(
            self.model(crowded=bool(slope)),
            death=RATE * np.exp(-slope),
            birth=RATE,
            effects={kind: values for kind, values in effects.items() if values} or None,
            litters=self.litters,
            initial=FOUNDERS,
            horizon=horizon,
            rng=rng,
        )


THREES = (0.2,) * 5  # one to five young, all equally likely
POPULATIONS = {
    "as the paper assumes": Wild(),
    "years": Wild(sd=0.3),
    "litters": Wild(litters=THREES),
    "years and litters": Wild(sd=0.3, litters=THREES),
}


def covers(fit: pa.Fit, truth: Array | float) -> Array:
    lower, upper = fit.interval().T
    return np.asarray((lower <= truth) & (truth <= upper))


def says_years_vary(fit: pa.Fit) -> bool:
    return any("vary from year to year" in note for note in fit.notes)


def interval_hits(wild: Wild, rng: Generator) -> list[bool]:
    """Are h and b covered by the right model, and by the plain one? Does the plain one warn?"""
    history = wild.sample(WATCHED, rng)
    plain = pa.fit(PLAIN, history)
    right = pa.fit(wild.model(), history) if wild.sd else plain
    mean = RATE * np.exp(wild.sd**2 / 2)  # which is what a constant rate estimates
    return [*covers(right, RATE), *covers(plain, mean), says_years_vary(plain)]


def forecast_hit(wild: Wild, futures: int, rng: Generator) -> float:
    """Is the size ten years on in the 90% band? NaN if nobody was left to forecast."""
    whole = wild.sample(WATCHED + AHEAD, rng)
    if not whole.size(WATCHED):
        return np.nan
    past = pa.History(whole.birth, whole.death, mother=whole.mother, start=0, end=WATCHED)
    fit = pa.fit(wild.model(), past)
    low, high = pa.forecast(fit, AHEAD, replicates=futures, rng=rng, progress=False).band(0.9)[-1]
    return float(low <= whole.size(WATCHED + AHEAD) <= high)


def density_found(wild: Wild, slope: float, replicates: int, rng: Generator) -> bool:
    """Does `compare` give its least p-value, 1 / (replicates + 1), to a slope on density?

    It does if every simulated gain is below the real one, so we stop at the first that is not.
    """
    history = wild.sample(WATCHED, rng, slope)
    fits = [pa.fit(wild.model(crowded), history) for crowded in (False, True)]
    done = 0
    while batch := min(max(done, 1), replicates - done):
        if pa.compare(fits, replicates=batch, rng=rng).p_value.iloc[1] > 1.5 / (batch + 1):
            return False
        done += batch
    return True


def herd_in_varied_years() -> pa.Fit:
    """The fit that tests/reference/wild/herd_years.expected.json has from mgcv."""
    table = pd.read_csv(herd.WILD / "herd_years.csv")
    history = pa.History(table.birth, table.death, traits=table[["sex"]], start=0, end=30)
    model = pa.Model(pa.Rate([0, 1, 5, np.inf], effects="sex + food + random(year)"))
    return pa.fit(model, history, environment=herd.FOOD)


OLDEST, CELL = 30, 0.1
AGES = np.arange(0.125, 25, 0.25)  # at which the curves are judged
MGCV = """
cells <- read.csv("cells.csv")
ages <- read.csv("ages.csv")
for (one in split(cells, cells$sample)) {
  fit <- mgcv::gam(deaths ~ s(age, k = 20), poisson, one, offset = log(exposure), method = "REML")
  curve <- predict(fit, ages, se.fit = TRUE)
  cat(curve$fit, curve$se.fit, "\n")
}
"""


def bathtub(age: Array) -> Array:
    """The log death rate: high in the first years, low in the prime, and then rising."""
    return np.asarray(np.log(0.3 * np.exp(-age) + 0.02 + 0.002 * np.exp(0.25 * age)))


def bathtub_lives(rng: Generator) -> Array:
    """5000 ages at death, by inverting the cumulative hazard."""
    age = np.linspace(0, 50, 50_001)
    hazard = -0.3 * np.expm1(-age) + 0.02 * age + 0.008 * np.expm1(0.25 * age)
    return np.interp(rng.exponential(size=5000), hazard, age)


def our_curve(lives: Array) -> Array:
    """The log rate and the ends of its 95% band [3, age]."""
    history = pa.History(0 * lives, lives, start=0, end=OLDEST)
    band = pa.fit(pa.Model(pa.Rate(effects="s(age)")), history).predict("death", dict(age=AGES))
    return np.asarray(np.log(band[["rate", "lower", "upper"]].to_numpy().T))


def mgcv_curves(samples: Array) -> Array:
    """The same from R, for many samples [sample, 3, age]."""
    edges, tables = np.linspace(0, OLDEST, round(OLDEST / CELL) + 1), []
    for k, lives in enumerate(samples):
        cells: dict[str, Any] = dict(sample=k, age=edges[:-1] + CELL / 2)
        cells["deaths"] = np.histogram(lives, edges)[0]
        cells["exposure"] = np.clip(lives[:, None] - edges[:-1], 0, CELL).sum(axis=0)
        tables.append(pd.DataFrame(cells).query("exposure > 0"))
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables).to_csv(Path(folder, "cells.csv"), index=False)
        pd.DataFrame({"age": AGES}).to_csv(Path(folder, "ages.csv"), index=False)
        Path(folder, "fit.R").write_text(MGCV, "utf-8")
        printed = subprocess.check_output(["Rscript", "fit.R"], cwd=folder, text=True)
    logs, errors = np.array(printed.split(), float).reshape(len(samples), 2, -1).swapaxes(0, 1)
    return np.stack([logs, logs - 1.959964 * errors, logs + 1.959964 * errors], axis=1)


def curve_scores(curves: Array) -> tuple[Array, Array]:
    """For each sample, the log rate's mean squared error, and the share of it in the band."""
    (logs, lower, upper), truth = curves.swapaxes(0, 1), bathtub(AGES)
    return ((logs - truth) ** 2).mean(axis=1), ((lower <= truth) & (truth <= upper)).mean(axis=1)


STEPS, DEATH = pa.Model(pa.Rate([0, 1, 3, np.inf])), np.array([1.0, 0.3, 0.5])
SEASONS = {"all year": (0.0, 1.0), "in spring": (0.2, 0.35)}


def whole_years(n: int, season: tuple[float, float], rng: Generator) -> tuple[Array, Array]:
    """The years of birth and death of `n` lives that begin within 20 years."""
    birth = rng.integers(20, size=n) + rng.uniform(*season, n)
    death = birth + np.interp(rng.exponential(size=n), [0, 1, 1.6, 501.6], [0, 1, 3, 1003])
    return np.floor(birth), np.where(death < 20, np.floor(death), np.nan)


def whole_years_fit(n: int, season: tuple[float, float], rng: Generator) -> pa.Fit:
    years = whole_years(n, season, rng)
    return pa.fit(STEPS, pa.History(*years, start=0, end=20, resolution=1, season=season))


def whole_years_hits(season: tuple[float, float], rng: Generator) -> Array:
    return covers(whole_years_fit(2000, season, rng), DEATH)


def life_table_gap(season: tuple[float, float], rng: Generator) -> float:
    """How far survival to ages 1 to 8 with `season=0` is from the cohort life table's, at most."""
    birth, death = whole_years(2000, season, rng)
    history = pa.History(birth, death, start=0, end=20, resolution=1, season=0)
    rates = pa.fit(pa.Model(pa.Rate([*range(9), np.inf])), history).death[:-1]
    age, last_age = np.arange(8)[:, None], np.fmin(death, 19) - birth
    dying = (death - birth == age).sum(axis=1) / (last_age >= age).sum(axis=1)
    return float(abs(np.exp(-np.cumsum(rates)) - np.cumprod(1 - dying)).max())
