"""The cells of the Lexis plane against sums on a fine grid, and large fits against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

import popage_nb as pa
from popage_nb.data.lexis_cells import ProfiledSpells, cells_of, continuous_measure
from popage_nb.data.step_functions import Spells, Steps
from popage_nb.exposure.quadrature import Cuts, Fineness, Mesh
from popage_nb.exposure.sample_paths import SamplePath
from popage_nb.model.models import terms_of
from popage_nb.observations.kinds import observe


@pytest.mark.parametrize("seed", range(8))
def test_moments_equal_gauss_sums_over_each_unit_of_time(seed):
    # Everything changes at whole times, often together, so two points in each unit are exact.
    rng, lives, end = np.random.default_rng(seed), 40, 30

    def edges(count, last):
        return np.unique([0.0, *rng.integers(last, size=count), last])

    def steps(values):
        knots = edges(8, end)
        return Steps(knots, rng.choice(values, len(knots) - 1))

    begin = 1.0 * rng.integers(end, size=lives)
    spells = Spells(
        begin - rng.integers(8, size=lives),
        begin,
        np.minimum(begin + rng.integers(1, 25, lives), end),
    )
    profile, own = np.sort(rng.integers(3, size=lives)), rng.normal(size=(2, lives))
    ages, times = edges(seed, 40), edges(10, end)
    weight, density = steps([0.0, 1, 2.5]), steps([1.0, 2, 7])

    expected = {}
    for i, (born, first, last) in enumerate(zip(*spells, strict=True)):
        for t in (np.arange(first, last)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5).ravel():
            w, d = (s.values[np.searchsorted(s.knots, t) - 1] for s in (weight, density))
            cell = profile[i], np.searchsorted(ages, t - born) - 1, np.searchsorted(times, t) - 1
            z = np.array([1, t, d, t - born, *own[:, i]])
            if w:
                expected[cell] = expected.get(cell, 0) + np.tril(np.outer(z, z)) * w / 2

    cells = cells_of(
        ProfiledSpells(spells, profile, own), ages, times, continuous_measure(weight, [density])
    )
    found = list(zip(profile[cells.spell], cells.age, cells.time, strict=True))
    assert sorted(found) == sorted(expected)
    assert_allclose(cells.moments, [expected[cell] for cell in found], atol=1e-8)

    born, first, last = (column[cells.spell] for column in spells)
    enters = np.max([first, born + ages[cells.age], times[cells.time]], axis=0)
    assert (
        enters < np.min([last, born + ages[cells.age + 1], times[cells.time + 1]], axis=0)
    ).all()


def test_a_fit_cut_by_cohort_is_the_peak_of_the_exact_likelihood():
    rng, n, end = np.random.default_rng(1), 150_000, 40
    born, mass = -rng.uniform(0, 70, n), rng.uniform(-1, 1, n)
    at_start = 1e-4 * np.exp(-0.08 * born + 0.3 * mass)  # and then it grows at 0.08 - 0.01
    death = np.log1p(0.07 * rng.exponential(size=n) / at_start) / 0.07
    history = pa.History(born, death, start=0, end=end, traits={"mass": mass})
    model = pa.Model(pa.Rate(effects="age + time + mass"))

    path = SamplePath(history)
    mesh = Mesh(path, terms_of(model, observe(history)).grids[0])
    assert len(Cuts.of(mesh, Fineness(age=16)).ages) == 2  # so it is cut by cohort

    fit, died, last = pa.fit(model, history), death <= end, np.minimum(death, end)

    def log_likelihood(b):
        level, growth = b[0] - b[1] * born + b[3] * mass, b[1] + b[2]
        lived = np.exp(level) * np.expm1(growth * last) / growth
        return (level + growth * last)[died].sum() - lived.sum()

    ours = np.r_[np.log(fit.params[0]), fit.params[1:]]
    scale = np.r_[fit.params[0], 1, 1, 1]
    root = np.linalg.cholesky(fit.cov / scale / scale[:, None])
    best = minimize(
        lambda z: log_likelihood(ours) - log_likelihood(ours + root @ z), np.zeros(4), tol=1e-4
    )
    assert np.linalg.norm(best.x) < 0.01  # standard errors
    assert fit.log_likelihood == pytest.approx(log_likelihood(ours), abs=0.2)


@pytest.mark.parametrize("shape", [0.5, 2])
def test_weibulls_law_fits_many_lives_on_a_calendar(shape):
    rng, n = np.random.default_rng(1), 60_000
    born = 1900 + rng.uniform(0, 30, n)
    history = pa.History(born, born + 10 * rng.weibull(shape, n), start=1900, end=1930)
    slope = pa.fit(pa.Model(pa.Rate(effects="np.log(age)")), history).effects("death").iloc[0]

    # With the level profiled out, the shape solves one equation.
    lived, died = np.minimum(history.death, 1930) - born, history.death <= 1930

    def score(k):
        return 1 / k + np.log(lived[died]).mean() - np.average(np.log(lived), weights=lived**k)

    # With shape 0.5, about two deaths are expected below the thinnest cell, at ages under 1e-8.
    assert abs(1 + slope.estimate - brentq(score, 0.1, 5)) < 0.05 * slope.std_error
