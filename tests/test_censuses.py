"""Fits to censuses: noiseless counts from closed forms, and what cannot be identified."""

import numpy as np
import pytest
import scipy
from numpy import inf
from numpy.testing import assert_allclose

import popage_nb as pa
from measure.cases import CASES
from measure.experiments import FIVE, QUARTERS

CONSTANT, DEATHS = pa.examples.constant.model, pa.Model(pa.Rate())


def stable(times, edges, h=0.3, b=0.5):
    """A million in the stable age distribution, whose density is b·exp(-bx), growing at b - h."""
    counts = 1e6 * np.outer(np.exp((b - h) * np.array(times)), -np.diff(np.exp(-b * edges)))
    return pa.Census.from_counts(times, edges, counts)


@pytest.mark.parametrize(
    "times, width, tolerance",
    [([0, 1, 2], 1, 2e-3), ([1990, 1991], 0.25, 2e-3), ([0, 0.3, 1.1, 1.5], 0.25, 0.01)],
)
def test_a_stable_population(times, width, tolerance):
    census = stable(np.subtract(times, times[0]), np.append(np.arange(0, 12, width), inf))
    census = pa.Census.from_counts(times, census.edges, census.counts)
    assert_allclose(pa.fit(CONSTANT, census).params, [0.3, 0.5], rtol=tolerance)


def test_deaths_alone_need_no_young_and_no_old():
    fit = pa.fit(pa.Model(pa.Rate([4, 6, 8])), stable([0, 1, 2], np.arange(3.0, 10)))
    assert_allclose(fit.params, [0.3, 0.3], rtol=1e-4)
    assert any("Migration" in note for note in fit.notes)


def test_the_interval_for_one_cohort_is_wilsons():
    low, high = scipy.stats.binomtest(80, 100).proportion_ci(method="wilson")
    fit = pa.fit(DEATHS, pa.Census([0, 2], [np.full(100, 3.0), np.full(80, 5.0)]))
    assert_allclose(np.exp(-2 * fit.interval()[0]), [high, low], rtol=1e-5)


def test_no_deaths():
    fit = pa.fit(DEATHS, pa.Census([0, 1], [[1, 2, 3], [2, 3, 4]]))
    assert fit.params == 0 and fit.interval()[0, 0] == 0 < fit.interval()[0, 1] < inf


def test_extinction_has_no_upper_bound():
    with pytest.warns(pa.FragileWarning, match="Few live"):
        fit = pa.fit(DEATHS, pa.Census([0, 1], [[1, 2, 3], []]))
    assert 0 < fit.interval()[0, 0] < 1 and fit.interval()[0, 1] == inf


def test_a_logistic_population():
    case = CASES["logistic"]
    fit = pa.fit(case.model, case.sample(20_000, 1).census(np.linspace(0, 6, 13)))
    assert (abs(fit.params - case.truth) < 4 * np.sqrt(fit.cov.diagonal())).all()


def test_a_class_that_nobody_reached():
    census = CASES["age"].sample(1000, 1).census(FIVE, QUARTERS)
    with pytest.warns(pa.FragileWarning, match=r"No exposure.*death\[2, 3\)"):
        assert np.isnan(pa.fit(pa.Model(pa.Rate([0, 1, 2, 3])), census).params).tolist() == [
            0,
            0,
            1,
        ]


def test_counts_that_the_model_cannot_explain_are_reported():
    counts = [[1000, 1000, 1000, 1000], [1000, 500, 1200, 600], [1000, 1100, 200, 1300]]
    fit = pa.fit(DEATHS, pa.Census.from_counts([0, 1, 2], range(5), counts))
    assert any("intervals were widened" in note for note in fit.notes)


@pytest.mark.parametrize(
    "model, edges, message",
    [
        (CONSTANT, [0, inf], "cannot tell births from deaths"),
        (CONSTANT, [1, 2, 3], "everyone from age 0"),
        (
            pa.Model(pa.Rate(), pa.Rate([0, 1, inf])),
            [0, 1, 2, inf],
            "cannot tell these terms apart",
        ),
        (pa.Model(pa.Rate([50, 60])), [0, 1, 2], "no cohort is counted twice"),
    ],
)
def test_what_a_census_cannot_identify(model, edges, message):
    with pytest.raises(ValueError, match=message):
        pa.fit(model, stable([0, 1], np.array(edges)))
