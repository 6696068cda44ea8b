"""Benchmarks of the simulator on models with effects."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

import popage_nb as pa
from measure.cases import LOGISTIC, Case
from measure.nation import nation
from measure.report import Rows, at_most
from measure.timing import Job, medians, peak_megabytes

MILLION = 10**6


def crowded(rate: pa.Rate, **truth: Any) -> Job:
    """A million events among about 10,000 individuals, who die at rate 1."""
    model = pa.Model(pa.Rate(), rate)
    return partial(pa.simulate, model, death=1, **truth, initial=10_000, horizon=50, rng=1)


def crowds() -> Rows:
    """Births at the rate exp(1 - density), written in three ways, beside the logistic model."""
    levels = [0, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2]
    middles = np.mean(list(pairwise(levels)), axis=1)
    jobs = {
        "`effects`": crowded(
            pa.Rate(effects="density"), birth=np.e, effects={"birth": {"density": -1}}
        ),
        "`response`": crowded(
            pa.Rate(density=pa.Ages(), response=lambda density: np.exp(-density)), birth=np.e
        ),
        "`levels`": crowded(pa.Rate(density=pa.Ages(), levels=levels), birth=np.exp(1 - middles)),
    }
    times = medians({"logistic": partial(Case(LOGISTIC, 50).sample, 10_000, 1), **jobs}, 15)
    for name, limit in zip(jobs, (2, 3, 3), strict=True):
        row = {"crowding": f"by {name}", "ms": 1e3 * times[name]}
        yield row | at_most("ratio", times[name] / times["logistic"], limit)


def nation_scaling() -> Rows:
    """The same people, and ten times as many."""
    jobs = {str(n): partial(nation, n, 1) for n in (MILLION, 10 * MILLION)}
    small, large = medians(jobs, 3).values()
    less, more = map(peak_megabytes, jobs.values())
    row: dict[str, Any] = {"ms at 1e7": 1e3 * large, "MB at 1e7": more}
    row |= {"growth of time": large / small, "growth of memory": more / less}
    yield row | {"at most": "13", "met": max(large / small, more / less) <= 13}
