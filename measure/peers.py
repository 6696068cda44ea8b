"""The same work for other packages and for ours. Each pair must agree before it is timed."""

from typing import Any

import birdepy
import lifelines
import numpy as np
import rebop
from numpy.testing import assert_allclose

import popage_nb as pa
from measure.cases import PAPER
from measure.timing import Job


def rebop_simulation(K: int) -> Job:
    """rebop on the constant example, recording every event."""
    system = rebop.Gillespie()
    system.add_reaction(0.4, ["A"], ["A", "A"])
    system.add_reaction(0.2, ["A"], [])

    def job() -> Any:
        return system.run({"A": K}, tmax=1, nb_steps=0, rng=1)

    record, ours, m = job(), PAPER["constant"].sample(K, 1), np.exp(0.2)
    final = record.A.to_numpy()[record.time.to_numpy() <= 1][-1]
    assert_allclose(final, ours.size(1), atol=4 * np.sqrt(2 * K * 3 * m * (m - 1)))
    return job


def lifelines_fit(n: int) -> tuple[Job, Job]:
    """Ours and lifelines', for two classes of death rate with late entry."""
    rng = np.random.default_rng(1)
    entry, birth = rng.uniform(0, 1, n), np.zeros(n)
    young = entry + rng.exponential(1 / 0.2, n)
    death = np.where(young < 1, young, 1 + rng.exponential(1 / 0.4, n))
    model, exit, died = pa.Model(pa.Rate([0, 1, np.inf])), np.minimum(death, 2), death <= 2

    def ours() -> Any:
        return pa.fit(model, pa.History(birth, death, entry=entry, start=0, end=2)).table()

    def theirs() -> Any:
        return lifelines.PiecewiseExponentialFitter([1]).fit(exit, died, entry=entry).summary

    assert_allclose(1 / theirs()["coef"], ours()["estimate"], rtol=1e-3)
    return ours, theirs


def birdepy_fit(K: int) -> tuple[Job, Job]:
    """Ours and BirDePy's, for constant rates from a whole path."""
    made = PAPER["constant"].sample(K, 1)
    times = np.unique([0, *made.birth[made.birth > 0], *made.death[made.death > 0]])
    path = times.tolist(), made.size(times).tolist()

    def ours() -> Any:
        history = pa.History(made.birth, made.death, start=0, end=1, mother=made.mother)
        return pa.fit(PAPER["constant"].model, history).params

    def theirs() -> Any:
        search = dict(p0=[0.5, 0.5], p_bounds=[[0.01, 2], [0.01, 2]])
        return birdepy.estimate(*path, **search, model="linear", scheme="continuous").p

    assert_allclose(theirs()[::-1], ours(), rtol=1e-3)
    return ours, theirs
