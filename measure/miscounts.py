"""Fits to censuses whose counts have errors."""

import numpy as np
from numpy.random import Generator

import popage_nb as pa
from popage_nb.support.checks import Array

MODEL = pa.Model(pa.Rate([0, 3, 6, np.inf]), pa.Rate([1, np.inf]))
DEATH, BIRTH = [0.15, 0.05, 0.3], [0.2]
EDGES = [*range(10), np.inf]


def miscounted(size: int, error: float, rng: Generator) -> pa.Census:
    """Eight yearly censuses in ten bins. Each count has an independent relative `error`."""
    ages = rng.uniform(0, 10, size)
    history = pa.simulate(MODEL, death=DEATH, birth=BIRTH, initial=ages, horizon=7, rng=rng)
    counts = np.asarray(history.census(range(8), EDGES).counts)
    return pa.Census.from_counts(range(8), EDGES, counts * rng.normal(1, error, counts.shape))


def outcome(size: int, error: float, rng: Generator) -> Array:
    """[error, standard error or covered, coefficient], for one such census."""
    fit, truth = pa.fit(MODEL, miscounted(size, error, rng)), DEATH + BIRTH
    hits = [fit.region([name]).contains(v) for name, v in zip(fit.names, truth, strict=True)]
    return np.array([fit.params - truth, np.sqrt(fit.cov.diagonal()), hits])
