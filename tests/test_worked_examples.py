"""Four fixed histories, against an independent implementation that is good to about 1e-9."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import popage_nb as pa
from measure.cases import NAMES, reference
from measure.report import ROOT

EXPECTED = reference("worked/expected")


def worked(name, shift=0.0, unit=1.0):
    rows = pd.read_csv(ROOT / f"tests/reference/worked/{name}.csv")
    birth, death = shift + unit * rows.birth, shift + unit * rows.death
    return pa.History(birth, death, mother=rows.mother.fillna(-1), start=shift, end=shift + unit)


def fitted(name, method="paper", **clock):
    return pa.fit(getattr(pa.examples, name).model, worked(name, **clock), method=method)


@pytest.mark.parametrize("name", NAMES)
def test_estimates_and_covariances(name):
    fit, wanted = fitted(name), EXPECTED[name]
    assert_allclose(fit.params, wanted["paper_params"], rtol=1e-8)
    assert_allclose(fit.cov, wanted["paper_cov"], rtol=1e-8)
    assert_allclose(fitted(name, "efficient").params, wanted["efficient_params"], rtol=1e-8)


@pytest.mark.parametrize("method", ["direct", "approximate"])
@pytest.mark.parametrize("name", NAMES[:2])
def test_the_papers_intervals(name, method):
    assert_allclose(fitted(name).interval(method=method), EXPECTED[name][f"{method}_95"], rtol=1e-8)


@pytest.mark.parametrize("method", ["direct", "approximate"])
@pytest.mark.parametrize("kind", ["death", "birth"])
@pytest.mark.parametrize("name", NAMES[2:])
def test_the_papers_regions(name, kind, method):
    from matplotlib.path import Path

    region, points = fitted(name).region(kind, method=method), EXPECTED[name][f"{kind}_region_95"]
    wanted = [point[method] for point in points]
    assert [region.contains(point["point"]) for point in points] == wanted
    assert [Path(region.boundary).contains_point(point["point"]) for point in points] == wanted


@pytest.mark.parametrize("method", ["paper", "efficient"])
@pytest.mark.parametrize("name", NAMES)
def test_a_clock_that_starts_in_1900(name, method):
    plain, shifted = fitted(name, method), fitted(name, method, shift=1900)
    assert_allclose(shifted.params, plain.params, rtol=1e-7)
    assert_allclose(shifted.interval(), plain.interval(), rtol=1e-5)


@pytest.mark.parametrize("method", ["paper", "efficient"])
def test_a_clock_in_seconds(method):
    year = 365.25 * 86400
    rate = pa.Rate([0, year, 2 * year], pa.Ages(year / 2, 1.5 * year))
    fit = pa.fit(pa.Model(rate, rate), worked("population_age", 1.7e9, year), method=method)
    assert_allclose(fit.params * year, EXPECTED["population_age"][f"{method}_params"], rtol=1e-7)
    assert_allclose(fit.interval() * year, fitted("population_age", method).interval(), rtol=1e-5)


def test_own_test_functions_reproduce_the_paper():
    functions = [lambda x, t: x, lambda x, t: x * t, lambda x, t: 1, lambda x, t: t]
    model, history = pa.examples.population_age.model, worked("population_age")
    fit = pa.fit(model, history, method="paper", test_functions=functions)
    assert_allclose(fit.params, EXPECTED["population_age"]["paper_params"], rtol=1e-8)
    assert_allclose(fit.cov, EXPECTED["population_age"]["paper_cov"], rtol=1e-8)


def test_more_test_functions_move_towards_the_efficient_estimate():
    """The class indicators are the efficient functions, so with them the others add nothing."""
    functions = [lambda x, t: x, lambda x, t: x * t, lambda x, t: x < 1, lambda x, t: x >= 1]
    model = pa.Model(pa.examples.age.model.death)
    fit = pa.fit(model, worked("age"), method="paper", test_functions=functions)
    assert np.allclose(fit.params, EXPECTED["age"]["efficient_params"][:2], rtol=1e-7)
