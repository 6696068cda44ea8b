"""Integrals along random, awkward histories, against sums over the gaps between events."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import popage_nb as pa
from popage_nb.data.step_functions import Steps
from popage_nb.exposure.rules import polynomial_rule
from popage_nb.exposure.sample_paths import SamplePath
from popage_nb.model.terms import Crowding

CROWD, LOW, HIGH = 0.3 * pa.Ages(0, 1) + pa.Ages(2, 3.5), 0.5, 2.5


def awkward(seed):
    """Forty lives with late entries and departures. Odd seeds have many ties."""
    rng = np.random.default_rng(seed)
    times = np.cumsum([rng.uniform(-3, 3, 40), *rng.exponential([[0.4], [2]], (2, 40))], axis=0)
    birth, entry, gone = np.round(2 * times) / 2 if seed % 2 else times
    late, died = rng.random((2, 40)) < 0.5
    death, exit = np.where(died, gone, np.nan), np.where(died, np.nan, gone)
    return pa.History(birth, death, entry=np.where(late, entry, birth), exit=exit, start=0, end=4)


def brute_force(history, f):
    crossings = history.birth + np.array([[0], [LOW], [1], [2], [HIGH], [3.5]])
    knots = np.concatenate([[0, 4], history.entry, history.death, history.exit, *crossings])
    knots = np.unique(knots[abs(knots - 2) <= 2])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    total = 0
    for a, b in zip(knots[:-1], knots[1:], strict=True):
        x, s = history.ages((a + b) / 2), (b - a) / 2 * nodes
        inside = x[(LOW <= x) & (x < HIGH), None] + s
        total += CROWD(x).sum() * (f(inside, (a + b) / 2 + s) @ weights).sum() * (b - a) / 2
    return total / history.K**2


@pytest.mark.parametrize("seed", range(8))
def test_every_way_to_integrate_agrees(seed):
    history = awkward(seed)
    for f in (lambda x, t: x**2 * t**3, lambda x, t: np.sin(3 * x) * np.exp(-t) + 2):
        found = pa.integrate(history, f, density=CROWD, ages=pa.Ages(LOW, HIGH))
        assert_allclose(found, brute_force(history, f), rtol=1e-9)
    path = SamplePath(history)
    x, t, w = polynomial_rule(path.crowding(Crowding(CROWD)), path.spells(LOW, HIGH), 3)
    wanted = brute_force(history, lambda x, t: x**2 * t**3)
    assert_allclose(w @ (x**2 * t**3) / history.K, wanted, rtol=1e-10)
    exposure = path.exposure(*pa.Model(pa.Rate([LOW, HIGH], CROWD))._terms)
    assert_allclose(exposure / history.K, brute_force(history, lambda x, t: 1 + 0 * x), rtol=1e-12)


def test_the_polynomial_rule_across_many_batches():
    model, crowd = pa.examples.age.model, pa.Ages(0.5, 1.5)
    history = pa.simulate(model, death=[0.2, 0.4], birth=[1, 1], initial=20_000, horizon=1, rng=1)
    path = SamplePath(history)
    x, t, w = polynomial_rule(path.crowding(Crowding(crowd)), path.spells(), 2)
    wanted = pa.integrate(history, lambda x, t: (x * t) ** 2, density=crowd)
    assert_allclose(w @ (x * t) ** 2 / history.K, wanted, rtol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_the_lookup_of_slots_agrees_with_bisection(seed):
    rng = np.random.default_rng(seed)
    inner = np.sort(np.round(rng.random(5**seed - 1) ** 4, 3))  # crowded, with ties
    knots = 1900 + np.concatenate([[0], inner, [1]])
    t = np.concatenate([knots, 1900 + rng.uniform(-0.1, 1.1, 500)])
    assert (Steps(knots, knots[1:]).slots(t) == np.searchsorted(knots[1:-1], t, "right")).all()


def test_a_jump_in_a_test_function_is_reported():
    with pytest.warns(pa.FragileWarning, match="smooth"):
        pa.integrate(awkward(0), lambda x, t: x > 1.234)


@pytest.mark.parametrize("start", [0.4, 0.9, 1.3, 1999.7])
def test_a_time_on_a_knot_is_in_the_slot_that_it_begins(start):
    knots = start + np.arange(9)
    assert Steps(knots, np.ones(8)).slots(knots[:-1]).tolist() == list(range(8))
