"""One replicate of each experiment. The validation runs thousands, and the tests a few hundred."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from numpy.random import Generator

import popage_nb as pa
from measure.cases import CASES, Case, repeat
from popage_nb.support.checks import Array, TestFunction

MOMENTS = ("final_size", "births", "deaths", "sum_final_ages")
FIVE, QUARTERS = np.linspace(0, 1, 5), np.arange(0, 2.1, 0.25)
SCHEDULES = {
    "exact ages": (FIVE, None),
    "bins": (FIVE, QUARTERS),
    "irregular, bins": (np.array([0, 0.15, 0.55, 0.7, 1]), QUARTERS),
}


def moments(history: pa.History) -> list[float]:
    """The summaries in `MOMENTS`."""
    ages, deaths = history.ages(history.end), np.isfinite(history.death).sum()
    return [len(ages), (history.birth > 0).sum(), deaths, ages.sum()]


def moment_scores(sample: Array, theirs: dict[str, dict[str, float]], m: int) -> Array:
    """[mean or sd, summary]: our figure less one from `m` other replicates, in standard errors."""
    mean, sd = np.array([[theirs[name][key] for name in MOMENTS] for key in ("mean", "sd")])
    centred, both = sample - sample.mean(axis=0), np.sqrt(1 / len(sample) + 1 / m)
    sd_error = both * (centred**2).std(axis=0) / (2 * sd)
    return np.array(
        [(sample.mean(0) - mean) / (sd * both), (sample.std(0, ddof=1) - sd) / sd_error]
    )


def fit_p_value(case: Case, K: int, model: pa.Model, mothers: bool, rng: Generator) -> float:
    """The goodness-of-fit test of a model, on a sample of a case."""
    history = case.sample(K, rng)
    if not mothers:
        history = pa.History(history.birth, history.death, start=0, end=history.end, K=K)
    return pa.residuals(pa.fit(model, history)).p_value


def nested_p_value(case: Case, K: int, larger: pa.Model, bootstrap: bool, rng: Generator) -> float:
    """The test of a case's own model against a larger one."""
    history = case.sample(K, rng)
    fits = [pa.fit(model, history) for model in (case.model, larger)]
    return float(pa.compare(fits, replicates=39 if bootstrap else None, rng=rng).p_value.iloc[1])


def breaks_found(case: Case, rng: Generator) -> list[bool]:
    """For deaths and for births: whether the chosen breaks are the true ones, within 0.05."""
    history, found = case.sample(10_000, rng), []
    for kind in ("death", "birth"):
        chosen, true = pa.choose_classes(history, kind).edges, getattr(case.model, kind).edges
        found.append(len(chosen) == len(true) and np.allclose(chosen[:-1], true[:-1], 0, 0.05))
    return found


def forecast_hit(case: Case, K: int, futures: int, rng: Generator) -> list[bool]:
    """Fit the first half of a history. Is its final size in the 90% band, and in that of chance?"""
    whole, half = case.sample(K, rng), case.horizon / 2
    past = pa.History(whole.birth, whole.death, mother=whole.mother, start=0, end=half, K=K)
    fit, hits = pa.fit(case.model, past), []
    for known in (False, True):
        outlook = pa.forecast(
            fit, half, replicates=futures, known_rates=known, rng=rng, progress=False
        )
        low, high = outlook.band(0.9)[-1]
        hits.append(low <= whole.size(case.horizon) <= high)
    return hits


def sizes_at(case: Case, K: int, t: Array, rng: Generator) -> Array:
    """The head counts at some times."""
    return np.asarray(case.sample(K, rng).size(t))


def census_errors(case: Case, schedule: str, rng: Generator) -> Array:
    """[error or covered, coefficient], for a fit to censuses of a population of 10,000."""
    fit = pa.fit(case.model, case.sample(10_000, rng).census(*SCHEDULES[schedule]))
    hits = [fit.region([name]).contains(v) for name, v in zip(fit.names, case.truth, strict=True)]
    return np.array([fit.params - case.truth, hits])


def swedish_errors(sex: str) -> Array:
    """Death rates at 60 to 95 from the censuses alone, relative to those from registered deaths."""
    folder, years = Path(os.environ["POPAGE_DATA"]), range(1970, 1981)
    census = pa.read_census(
        folder / "swepop.csv", time="year", age="age", count="pop", where=dict(sex=sex, year=years)
    )
    totals = []
    for name, column in (("swedeaths", "deaths"), ("swepop", "pop")):
        rows = pd.read_csv(folder / f"{name}.csv")
        rows = rows[(rows.sex == sex) & rows.year.isin(years) & rows.age.between(60, 94)]
        totals.append(rows.groupby(rows.age // 5)[column].sum().to_numpy())
    fit = pa.fit(pa.Model(pa.Rate(np.arange(60, 96, 5))), census)
    return np.asarray(fit.death / (totals[0] / totals[1]) - 1)


def summary_hits(rng: Generator) -> list[bool]:
    """Do the 95% intervals hold a Gompertz survival, its life expectancy and a logistic limit?"""
    level, slope = 0.05, 0.1
    lives = np.log1p(slope / level * rng.exponential(size=300)) / slope
    history = pa.History(0 * lives, lives, start=0, end=60)
    table = pa.life_table(pa.fit(pa.Model(pa.Rate(effects="age")), history), [0, 5])
    survival = np.exp(-level / slope * np.expm1(5 * slope))
    expectancy = np.exp(level / slope) * scipy.special.exp1(level / slope) / slope

    logistic = CASES["logistic"]
    limit = pa.equilibrium(pa.fit(logistic.model, logistic.sample(300, rng))).loc["size"]
    newborn, five = table.iloc[0], table.iloc[1]
    return [
        five.survival_lower <= survival <= five.survival_upper,
        newborn.life_expectancy_lower <= expectancy <= newborn.life_expectancy_upper,
        limit.lower <= 300 <= limit.upper,
    ]


def fluctuation_scores(case: Case, K: int, replicates: int, n_jobs: int) -> Array:
    """Simulated covariances less those of the central limit theorem, in standard errors.

    They are of the head count and the total age, half way through and at the end.
    """
    functions: list[TestFunction] = [lambda x, t: 1, lambda x, t: x]
    times = [case.horizon / 2, case.horizon]

    def totals(rng: Generator) -> list[float]:
        history = case.sample(K, rng)
        return [pa.pairing(history, f, t) for f in functions for t in times]

    Z = np.sqrt(K) * repeat(totals, replicates, n_jobs)
    Z -= Z.mean(axis=0)
    products = Z[:, :, None] * Z[:, None]
    theory = pa.fluctuation_cov(pa.limit(**case.setting(K)), functions, times).reshape(4, 4)
    return np.asarray((products.mean(axis=0) - theory) / products.std(axis=0) * np.sqrt(replicates))
