"""Census fits when the counts stray further than chance allows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import popage_nb as pa

DEATHS = pa.Model(pa.Rate())


def cohorts(rng, error):
    """Cohorts of 20,000 that survive each year with chance 0.9, counted 8 times at 8 ages."""
    counts = np.full((8, 8), 20_000)
    for t in range(7):
        counts[t + 1, 1:] = rng.binomial(counts[t, :-1], 0.9)
    return pa.Census.from_counts(range(8), range(9), counts * rng.normal(1, error, counts.shape))


@pytest.mark.parametrize("error", [0, 0.02])
def test_standard_errors_match_the_spread_of_the_estimates(error):
    """One plain factor would give these z a spread of about a half."""
    rng, samples = np.random.default_rng(1), 40
    fits = [pa.fit(DEATHS, cohorts(rng, error)) for _ in range(samples)]
    z = np.array([(fit.death[0] + np.log(0.9)) / np.sqrt(fit.cov[0, 0]) for fit in fits])
    assert abs(np.sqrt(np.mean(z**2)) - 1) < 3 / np.sqrt(2 * samples)


def test_intervals_and_draws_widen_alike():
    exact, rough = (pa.fit(DEATHS, cohorts(np.random.default_rng(2), e)) for e in (0, 0.02))
    ratio = np.sqrt(rough.cov[0, 0] / exact.cov[0, 0])
    assert ratio > 2 and any("intervals were widened" in note for note in rough.notes)
    assert_allclose(np.ptp(rough.interval()) / np.ptp(exact.interval()), ratio, rtol=0.05)
    lives = [pa.life_summary(fit).iloc[0] for fit in (exact, rough)]
    assert_allclose(np.divide(*(x.upper - x.lower for x in lives[::-1])), ratio, rtol=0.2)


def test_counting_error_may_pass_for_crowding():
    with pytest.warns(pa.FragileWarning, match="pass for density dependence"):
        pa.fit(pa.Model(pa.Rate(density=pa.Ages())), cohorts(np.random.default_rng(3), 0.02))


def test_infant_deaths_that_no_count_shows_are_unknown():
    counts = [[1000, 1000, 1000, 1000], [1000, 1000, 900, 900]]
    with pytest.warns(pa.FragileWarning, match=r"cannot show death\[0, 1\)"):
        fit = pa.fit(pa.Model(pa.Rate([0, 1, 4])), pa.Census.from_counts([0, 1], range(5), counts))
    assert np.isnan(fit.death[0]) and np.isnan(fit.interval()[0]).all() and fit.death[1] > 0
    assert pa.residuals(fit).df > 0


def test_residuals_by_hand():
    census = pa.Census.from_counts([0, 1], range(4), [[100, 100, 0], [0, 90, 70]])
    check = pa.residuals(fit := pa.fit(DEATHS, census))
    rows = [[1, 2, 90, 80, 2.5], [2, 3, 70, 80, -2.5], [0, 1, 160, 160, 0]]
    assert_allclose(check.table().iloc[:, 2:], rows, atol=0.01)
    assert check.df == 1 and check.statistic == pytest.approx(12.5, rel=1e-3)
    assert [ax.get_xlabel() for ax in check.plot()] == ["age", "time"]
    with pytest.raises(ValueError, match="by age and time only"):
        pa.residuals(fit, against="sex")


def test_large_cohorts_that_grow_have_no_death_rate():
    first = np.full(8, 60_000)
    second = first * [1, 1.004, 1.004, 1.004, 1, 0.9, 0.9, 0.9]
    census = pa.Census.from_counts([0, 1], range(9), [first, second])
    with pytest.warns(pa.FragileWarning, match=r"cannot show death\[0, 4\)"):
        fit = pa.fit(pa.Model(pa.Rate([0, 4, 8])), census)
    assert np.isnan(fit.death[0]) and fit.death[1] > 0
