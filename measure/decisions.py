"""Forecasts under a plan: whether they hold, and what they cost."""

from functools import partial
from math import inf
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import popage_nb as pa
from measure.cases import repeat
from measure.report import Rows, at_most
from measure.timing import medians
from measure.variation import holds

HERD = pa.Model(pa.Rate([0, 1, inf], effects="density"), pa.Rate([1, inf]))
TRUTH: dict[str, Any] = dict(
    death=[0.2, 0.06],
    birth=0.9,
    effects={"death": {"density": 1}},
    traits={"sex": {"F": 0.5, "M": 0.5}},
    fertile=("sex", "F"),
    K=300,
)
LATER = (12, inf)
PLANS: dict[str, list[Any]] = {
    "25 a year": [pa.Harvest(25, at=0.7, during=LATER)],
    "a fifth of the adults": [pa.Harvest(share=0.2, ages=pa.Ages(1), at=0.7, during=LATER)],
}


def harvested_hit(plan: list[Any], method: str, rng: Generator) -> list[float]:
    """Whether the band holds the final size."""
    whole = pa.simulate(
        HERD, **TRUTH, initial=np.linspace(0, 4, 100), horizon=20, actions=plan, rng=rng
    )
    kept: dict[str, Any] = dict(mother=whole.mother, fertile=whole.fertile, K=whole.K)
    fit = pa.fit(HERD, pa.History(whole.birth, whole.death, **kept, start=0, end=12))
    future = pa.forecast(
        fit, 8, actions=plan, method=method, replicates=99, rng=rng, progress=False
    )
    return [float(holds(future.band()[-1], whole.size(20)))]


def harvests() -> Rows:
    for (name, plan), method in zip(PLANS.items(), ("individuals", "cohorts"), strict=True):
        (share,) = repeat(partial(harvested_hit, plan, method), 600, n_jobs=-1).mean(axis=0)
        yield {
            "harvest": name,
            "method": method,
            "covered, %": f"{100 * share:.1f}",
            "met": bool(0.87 <= share <= 0.93),
        }


def actions() -> Rows:
    """Each action is slight, so that the population costs as much with it as without."""
    rates = pa.assume(HERD, **TRUTH)
    start = pd.DataFrame(dict(age=0, width=8, sex=["F", "M"], count=200))
    plans: dict[str, list[Any]] = {
        "none": [],
        "`Harvest`": [pa.Harvest(2, ages=pa.Ages(1), at=0.5)],
        "`Harvest` of males": [pa.Harvest(2, ages=pa.Ages(1), where={"sex": "M"}, at=0.5)],
        "`Release`": [pa.Release(start.assign(age=1, width=0, count=1), at=0.5)],
        "`Scale`": [pa.Scale("death", 0.99, ages=pa.Ages(0, 3))],
    }
    for method in ("individuals", "cohorts"):
        run = partial(
            pa.forecast,
            rates,
            25,
            initial=start,
            method=method,
            replicates=500,
            rng=0,
            progress=False,
        )
        times = medians({name: partial(run, actions=plan) for name, plan in plans.items()}, 5)
        for name, seconds in times.items():
            yield {"method": method, "action": name, "seconds": seconds} | at_most(
                "ratio", seconds / times["none"], 1.2
            )
