"""Quick versions of docs/validation.md. Each target is widened by 4 standard errors."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import popage_nb as pa
from measure import experiments as one
from measure import herd, wild
from measure.cases import CASES, PAPER, WANDERING, reference, repeat

WAYS = {
    "paper": dict(method="paper"),
    "efficient": {},
    "efficient_without_mothers": dict(mothers=False),
}


def slack(p, n):
    return 4 * np.sqrt(p * (1 - p) / n)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", PAPER)
def test_variances(name, way):
    wanted, n = np.array(reference("limit_variances")[name][way]), 400
    table = PAPER[name].study(sizes=[3000], replicates=n, intervals=[], rng=1, **WAYS[way]).table()
    assert (abs(3000 * table.variance / wanted - 1) < 0.01 + 4 * np.sqrt(2 / n)).all()
    assert (abs(table.bias) < 4 * np.sqrt(wanted / 3000 / n)).all()
    planned = pa.planned_errors(pa.limit(**PAPER[name].setting(3000)), **WAYS[way])
    assert np.allclose(3000 * planned**2, wanted, rtol=0.02)  # the reference is good to about 1%


@pytest.mark.parametrize("method", ["efficient", "paper"])
@pytest.mark.parametrize("name", CASES)
def test_coverage(name, method):
    """At the 80% level, where a wrong width is easier to see in few replicates."""
    study = CASES[name].study(sizes=[1000], replicates=400, method=method, level=0.8, rng=1)
    assert (abs(study.coverage() - 0.8) < 0.02 + slack(0.8, 400)).all(axis=None)


def test_coverage_with_very_few_events():
    study = CASES["population"].study(
        sizes=[100], replicates=1000, intervals=["score", "wald"], rng=1
    )
    score, wald = study.coverage().iloc[:, 0]
    assert score > 0.91 - slack(0.91, 1000) and wald < 0.67 + slack(0.67, 1000)


@pytest.mark.parametrize("name, mothers", [("age", True), ("age", False), ("logistic", True)])
def test_goodness_of_fit_keeps_its_level(name, mothers):
    p = repeat(partial(one.fit_p_value, CASES[name], 500, CASES[name].model, mothers), 200, 1)
    assert abs(np.mean(p < 0.3) - 0.3) < slack(0.3, 200)


def test_goodness_of_fit_is_not_fooled_by_a_wandering_size():
    p = repeat(partial(one.fit_p_value, WANDERING, 100, WANDERING.model, True), 200, 1)
    assert np.mean(p < 0.05) < 0.05 + slack(0.05, 200)


def test_goodness_of_fit_rejects_a_wrong_model():
    job = partial(one.fit_p_value, CASES["age"], 1000, CASES["constant"].model, True)
    assert (repeat(job, 10, 1) < 0.001).all()


def test_the_boundary_test_keeps_its_level():
    job = partial(one.nested_p_value, CASES["constant"], 1000, CASES["logistic"].model, False)
    p = repeat(job, 400, 1)
    assert abs(np.mean(p < 0.3) - 0.3) < slack(0.3, 400)  # the plain χ² law would give 0.15
    assert abs(np.mean(p == 1) - 0.5) < slack(0.5, 400)


@pytest.mark.parametrize("name", ["age", "constant"])
def test_classes_are_found(name):
    found = repeat(partial(one.breaks_found, CASES[name]), 50, 1)
    assert (found.mean(axis=0) > 0.9 - slack(0.9, 50)).all()


def test_forecasts_cover():
    job = partial(one.forecast_hit, replace(CASES["constant"], horizon=2), 100, 40)
    assert abs(repeat(job, 150, 1)[:, 0].mean() - 0.9) < slack(0.9, 150)


def test_effects_agree_with_exact_fits():
    found = np.array([herd.discrepancies(fit, exact) for _, _, fit, exact in herd.exact_fits()])
    assert (found[:, 0] < 0.01).all() and np.nanmax(found[:, 1]) < 0.01


def test_a_discrepancy_would_be_measured():
    _, _, fit, exact = next(herd.exact_fits())
    error = exact["slope_errors"]["food"]
    exact["slopes"]["food"] += error / 2
    exact["slope_errors"]["food"] /= 1.1
    assert herd.discrepancies(fit, exact) == pytest.approx((0.5, 0.1), abs=0.01)


def test_the_herds_intervals_cover():
    n = 100
    table = herd.study(n, level=0.8, progress=False).table()
    assert not table.failed.any()
    assert (abs(table.coverage - 0.8) < slack(0.8, n)).all()
    assert (abs(table.bias) < 4 * np.sqrt(table.variance / n)).all()


def test_the_herds_forecasts_cover():
    """A band from 3 futures holds a fourth half the time, so it can fail in either direction."""
    shares = repeat(partial(herd.forecast_hits, 3), 40, 1).mean(axis=0)
    assert (abs(shares - 0.5) < slack(0.5, 40)).all()


@pytest.mark.parametrize("name", ["age", "population_age", "logistic"])
def test_bands_about_the_limit(name):
    case, t, n = CASES[name], CASES[name].horizon * np.array([0.3, 1]), 1000
    low, high = pa.size_band(pa.limit(**case.setting(1000)), t, 0.6827).T
    sizes = repeat(partial(one.sizes_at, case, 1000, t), n, 1)
    assert np.allclose(sizes.std(axis=0), (high - low) / 2, rtol=4 / np.sqrt(2 * n))


@pytest.mark.parametrize("schedule", one.SCHEDULES)
@pytest.mark.parametrize("name", ["age", "population_age"])
def test_censuses(name, schedule):
    n = 100
    errors, hits = repeat(partial(one.census_errors, CASES[name], schedule), n, 1).swapaxes(0, 1)
    assert (abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(n)).all()
    assert (hits.mean(axis=0) > 0.95 - slack(0.95, n)).all()


def test_forecasts_cover_with_years_and_litters():
    """A band from 3 futures holds a fourth half the time."""
    job = partial(wild.forecast_hit, wild.POPULATIONS["years and litters"], 3)
    assert abs(np.nanmean(repeat(job, 50, 1)) - 0.5) < slack(0.5, 50)


def test_good_and_bad_years_are_not_taken_for_density_dependence():
    job = partial(wild.density_found, wild.POPULATIONS["years and litters"], 0, 9)
    assert repeat(job, 16, 1).mean() < 0.1 + slack(0.1, 16)


def test_strong_density_dependence_is_found_despite_the_years():
    job = partial(wild.density_found, wild.POPULATIONS["years and litters"], 3, 4)
    assert repeat(job, 5, 1).sum() >= 4  # by chance alone, less than once in 100 times
