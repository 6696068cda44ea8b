"""The simulators against theory, each other and IBMPopSim. Tolerances are 4 standard errors."""

from functools import partial

import numpy as np
import pytest
import scipy

import popage_nb as pa
from measure.cases import LOGISTIC, PAPER, Case, reference, repeat
from measure.experiments import MOMENTS, moment_scores, moments

CONSTANT = pa.examples.constant.model


@pytest.mark.parametrize("name", [*PAPER, "logistic"])
def test_moments_match_ibmpopsim(name):
    case, theirs = PAPER.get(name, Case(LOGISTIC, 50)), reference("ibmpopsim_moments")[name]
    sample = repeat(lambda rng: moments(case.sample(1000, rng)), 1000 if name in PAPER else 250, 1)
    assert abs(moment_scores(sample, theirs, theirs["replicates"])).max() < 4


def test_one_founder_follows_the_linear_birth_and_death_law():
    """Kendall (1948): extinct with probability α, and otherwise geometric with ratio β."""
    b, h, n = 1.0, 0.6, 5000
    m = np.exp((b - h) * 2)
    alpha, beta = h * (m - 1) / (b * m - h), b * (m - 1) / (b * m - h)
    law = np.append(alpha, (1 - alpha) * (1 - beta) * beta ** np.arange(11))
    run = partial(pa.simulate, CONSTANT, death=h, birth=b, initial=1, horizon=2)
    seen = np.bincount(np.minimum(repeat(lambda rng: run(rng=rng).size(2), n, 1), 12))
    assert scipy.stats.chisquare(seen, n * np.append(law, 1 - law.sum())).pvalue > 1e-4


@pytest.mark.parametrize("response", [None, np.sqrt], ids=["linear", "curved"])
def test_the_fast_simulator_matches_thinning(response):
    crowd, g = 0.5 * pa.Ages(0, 0.6) + pa.Ages(1.2), response or (lambda d: d)
    death = pa.Rate([0, 0.8, np.inf]) + pa.Rate([0.3, 2], crowd, response=response)
    model, setting = pa.Model(death, pa.Rate([0.5, 1.5])), dict(initial=15, horizon=2)
    fast = partial(pa.simulate, model, death=[0.1, 0.3, 0.6], birth=1.1, **setting)
    slow = partial(
        pa.simulate_thinning,
        death=lambda x, A: 0.1 + 0.2 * (x >= 0.8) + 0.6 * (0.3 <= x < 2) * g(crowd(A).sum() / 15),
        birth=lambda x, A: 1.1 * (0.5 <= x < 1.5),
        death_bound=2.5,
        birth_bound=1.1,
        **setting,
    )
    ours = repeat(lambda rng: moments(fast(rng=rng)), 1500, 1)
    plain = repeat(lambda rng: moments(slow(rng=rng.spawn(1)[0])), 500, 1)
    pairs = zip(MOMENTS, plain.T, strict=True)
    theirs = {name: dict(mean=x.mean(), sd=x.std(ddof=1)) for name, x in pairs}
    assert abs(moment_scores(ours, theirs, len(plain))).max() < 4


@pytest.mark.parametrize("seed", range(8))
def test_random_models_make_possible_histories(seed):
    rng = np.random.default_rng(seed)
    edges, (first, last) = np.sort(rng.uniform(0, 3, 6)), np.sort(rng.uniform(0, 2, 2))
    model = pa.Model(
        pa.Rate(edges) + pa.Rate([edges[0], 9], pa.Ages(first)), pa.Rate([first, last])
    )
    rates = dict(death=rng.random(6), birth=2, fertile_share=0.6)
    made = pa.simulate(model, **rates, initial=300, horizon=3, rng=rng)
    child = np.flatnonzero(made.birth > 0)
    mother, t = made.mother[child], made.birth[child]
    assert len(child) and made.fertile[mother].all() and not (made.death[mother] < t).any()
    assert ((first <= t - made.birth[mother]) & (t - made.birth[mother] < last)).all()
    assert np.nanmin(made.death - made.birth) >= edges[0] and np.nanmax(made.death) <= 3


def test_steps_in_density_cap_the_population():
    model = pa.Model(birth=pa.Rate(density=pa.Ages(), levels=[0, 1.5, np.inf]))
    assert pa.simulate(model, birth=[3, 0], initial=100, horizon=5, rng=1).size(5) == 150


def test_nobody_dies_before_the_rate_starts():
    model = pa.Model(pa.Rate([0, 1, np.inf]))
    made = pa.simulate(model, death=[0, 5], initial=5000, horizon=9, rng=1)
    beyond = made.death - made.birth - 1
    assert beyond.min() >= 0 and abs(beyond.mean() - 0.2) < 4 * 0.2 / np.sqrt(5000)


def test_extinction_is_a_valid_history():
    made = pa.simulate(CONSTANT, death=10, birth=0, initial=1, horizon=10, rng=1)
    assert made.size(10) == 0 and pa.fit(CONSTANT, made).death == pytest.approx(1 / made.death)


@pytest.mark.parametrize(
    "change, message",
    [
        (dict(death=-0.1), "death coefficients must be finite and not negative"),
        (dict(birth=np.nan), "birth coefficients"),
        (dict(death=[0.1, 0.2]), "death needs 1 coefficients"),
        (dict(initial=0), "initial"),
        (dict(initial=[]), "initial"),
        (dict(initial=[0.5, np.nan]), "initial"),
        (dict(initial=10**12), "max_individuals"),
        (dict(horizon=np.inf), "horizon"),
        (dict(rng="one"), "rng"),
        (dict(birth=50, horizon=10, max_individuals=10**5), "max_individuals"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        pa.simulate(CONSTANT, **dict(death=0.2, birth=0.4, initial=10, horizon=1) | change)


def test_a_rate_above_its_bound_is_an_error():
    rates = dict(death=lambda x, A: 2, birth=lambda x, A: 0, death_bound=1, birth_bound=1)
    with pytest.raises(ValueError, match="death_bound"):
        pa.simulate_thinning(**rates, initial=50, horizon=1, rng=1)
