"""A herd with sexes, body mass, food and crowding, and the experiments that are run on it."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.random import Generator

import popage_nb as pa
from measure.cases import reference
from measure.report import ROOT

WILD, K, WATCHED, AHEAD = ROOT / "tests" / "reference" / "wild", 60, 20, 10
FOOD = pd.read_csv(WILD / "food.csv", index_col="year")
AUTUMN = {"autumn": pa.Density(every=1, at=0.75)}
MODEL = pa.Model(
    death=pa.Rate([0, 1, 5, np.inf], effects="sex + mass + food + density"),
    birth=pa.Rate([1, 5, np.inf], effects="food + autumn"),
    densities=AUTUMN,
)
TRUTH: dict[str, Any] = dict(
    death=[0.25, 0.05, 0.12],
    birth=[1.4, 1.0],
    effects={
        "death": {"sex[T.M]": 0.4, "mass": -0.35, "food": -0.25, "density": 0.16},
        "birth": {"food": 0.15, "autumn": -0.09},
    },
    traits={"sex": {"F": 0.5, "M": 0.5}, "mass": scipy.stats.uniform(-1, 2)},
    fertile=("sex", "F"),
)


def study(replicates: int, **options: Any) -> pa.Study:
    """Herds that grow from K for 20 years, all with the same food."""
    setting: dict[str, Any] = dict(sizes=[K], horizon=WATCHED, environment=FOOD)
    return pa.study(MODEL, **TRUTH, **setting, replicates=replicates, rng=1, **options)


def forecast_hits(futures: int, rng: Generator) -> list[bool]:
    """Is the size ten years on in the 90% band: given the food to come, and not given it?"""
    end = WATCHED + AHEAD
    food = pd.DataFrame({"food": rng.normal(0, 0.8, end)})
    whole = pa.simulate(MODEL, **TRUTH, initial=K, horizon=end, environment=food, rng=rng)
    known: dict[str, Any] = dict(mother=whole.mother, fertile=whole.fertile, traits=whole.traits)
    past = pa.History(whole.birth, whole.death, **known, start=0, end=WATCHED, K=K)
    fit, hits = pa.fit(MODEL, past, environment=food[:WATCHED]), []
    for scenario in (food[WATCHED:], None):
        outlook = pa.forecast(
            fit, AHEAD, environment=scenario, replicates=futures, rng=rng, progress=False
        )
        low, high = outlook.band(0.9)[-1]
        hits.append(low <= whole.size(end) <= high)
    return hits


def recorded() -> pa.History:
    """The herd whose exact fits are known."""
    table = pd.read_csv(WILD / "herd.csv")
    known = dict(mother=table.mother, fertile=table.sex == "F", traits=table[["sex", "mass"]])
    return pa.History(table.birth, table.death, **known, start=0, end=WATCHED, K=K)


def spells(table: pd.DataFrame, traits: list[str]) -> pa.History:
    """A history from a file of the R package eha, which gives ages at entry and exit."""
    entry, exit = table.birthdate + table.enter, table.birthdate + table.exit
    died = table.event == 1
    seen = dict(entry=entry, exit=exit.where(~died), start=entry.min(), end=exit.max() + 1e-6)
    return pa.History(table.birthdate, exit.where(died), **seen, traits=table[traits])


def exact_fits() -> Iterator[tuple[str, str, pa.Fit, dict[str, Any]]]:
    """The data's name, the formula, our fit and the exact one. Real data need POPAGE_DATA."""
    herd = recorded()
    for case in reference("wild/herd.expected")["fits"]:
        rate = pa.Rate([np.inf if x is None else x for x in case["edges"]], effects=case["effects"])
        rates: dict[str, Any] = {case["kind"]: rate}
        fit = pa.fit(pa.Model(**rates, densities=AUTUMN), herd, environment=FOOD)
        yield f"herd, {case['kind']}s", case["effects"], fit, case
    if not os.environ.get("POPAGE_DATA"):
        return
    folder, formula = Path(os.environ["POPAGE_DATA"]), "sex + ses + foodprices"
    prices = pd.read_csv(folder / "logrye.csv", index_col="year")
    fit = pa.fit(
        pa.Model(pa.Rate([50, 60, 70, np.inf], effects=formula)),
        spells(pd.read_csv(folder / "scania.csv"), ["sex", "ses"]),
        environment=prices.set_axis(prices.index + 0.75),
    )
    yield (
        "scania",
        formula,
        fit,
        json.loads((folder / "scania.expected.json").read_bytes())[formula],
    )

    formula, exact = "age + sex + civ", json.loads((folder / "oldmort.gompertz.json").read_bytes())
    history = spells(pd.read_csv(folder / "oldmort.csv"), ["sex", "civ"])
    fit = pa.fit(pa.Model(pa.Rate(effects=formula)), history)
    yield "oldmort", formula, fit, exact | {"classes": [np.exp(exact["log_rate_at_age_0"])]}


def discrepancies(fit: pa.Fit, exact: dict[str, Any]) -> tuple[float, float]:
    """The largest error of an estimate, in standard errors, and the relative one of an error."""
    slopes = fit.effects("death" if fit.model.death else "birth")
    table, wanted = fit.table(), pd.Series(exact["slopes"])[slopes.index]
    misses = (table.estimate - np.append(exact["classes"], wanted)) / table.std_error
    errors = pd.Series(exact.get("slope_errors"), slopes.index, float)
    return float(abs(misses).max(skipna=False)), float(abs(slopes.std_error / errors - 1).max())
