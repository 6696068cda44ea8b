"""Fits of small histories against hand calculations, and of larger ones against SciPy."""

import numpy as np
import pytest
import scipy
from numpy import inf, nan
from numpy.testing import assert_allclose

import popage_nb as pa
from measure.cases import CASES

METHODS = ["efficient", "paper"]


def accounts(edges, *columns, **options):
    table = pa.fit(pa.Model(pa.Rate(edges)), pa.History(*columns, **options)).table()
    return table.events.tolist(), pytest.approx(table.exposure.tolist())


def test_a_death_at_birth_counts():
    assert accounts([0, 1, inf], [1, 1, 1], [1, 1.5, 3], start=0, end=5) == ([2, 1], [1.5, 1])


def test_late_entry_and_exit():
    window = dict(entry=[55], exit=[365], start=0, end=400)
    assert accounts([0, 100, 200, 300, 365], [0], [nan], **window) == ([0] * 4, [45, 100, 100, 65])


def test_two_spells():
    spells = dict(entry=[62, 67], exit=[66, 73], id=["a", "a"], start=0, end=80)
    assert accounts([60, 65, 70, 75], [0, 0], [nan, nan], **spells)[1] == [3, 4, 3]


def test_immigrants_are_not_births_and_departures_are_not_deaths():
    """Exposure 2 + 2 + 1 = 5, total age 2 + 6 + 0.5 = 8.5; one death at age 2, and one birth."""
    moves = dict(entry=[nan, 1, nan], exit=[nan, 3, nan], start=0, end=4)
    history, model = pa.History([0, -1, 3], [2, nan, nan], **moves), pa.examples.constant.model
    assert_allclose(pa.fit(model, history).params, [1 / 5, 1 / 5])
    assert_allclose(pa.fit(model, history, method="paper").params, [2 / 8.5, 2 / 8.5])


@pytest.mark.parametrize("method", METHODS)
def test_a_class_that_nobody_reached(method):
    history = CASES["age"].sample(500, 1)
    with pytest.warns(pa.FragileWarning, match=r"death\[2, 3\)"):
        fit = pa.fit(pa.Model(pa.Rate([0, 1, 2, 3])), history, method=method)
    without = pa.fit(pa.Model(pa.Rate([0, 1, 2])), history, method=method)
    assert_allclose(fit.params, [*without.params, nan])
    assert_allclose(fit.interval()[:2], without.interval(), rtol=1e-6)
    assert not fit.region([fit.names[0], fit.names[2]]).bounded


@pytest.mark.parametrize("method", METHODS)
def test_no_events_give_zero_and_an_interval(method):
    quiet = pa.History([0, -0.5], [nan, nan], start=0, end=2)
    fit = pa.fit(pa.examples.constant.model, quiet, method=method)
    assert (fit.params == 0).all() and (fit.interval()[:, 0] == 0).all()
    assert ((0.5 < fit.interval()[:, 1]) & (fit.interval()[:, 1] < 5)).all()


def test_events_outside_the_classes_are_reported():
    with pytest.warns(pa.FragileWarning, match="1 death.*exposure outside the classes is 2"):
        pa.fit(pa.Model(pa.Rate([0, 5])), pa.History([0], [7], start=0, end=9))


@pytest.mark.parametrize("method", METHODS)
def test_terms_that_cannot_be_told_apart_are_named(method):
    model = pa.Model(pa.Rate() + pa.Rate([0, 1, inf]), pa.Rate())
    with pytest.raises(ValueError, match=r"apart: death; death\[0, 1\); death\[1, inf\)\."):
        pa.fit(model, CASES["age"].sample(500, 1), method=method)


@pytest.mark.parametrize("method", METHODS)
def test_eight_classes(method):
    rate, truth = pa.Rate(np.linspace(0, 2, 9)), np.linspace(0.2, 0.9, 16)
    model, rates = pa.Model(rate, rate), dict(death=truth[:8], birth=truth[8:])
    made = pa.simulate(model, **rates, initial=50_000, horizon=1, rng=1)
    late = pa.History(
        made.birth + 1900, made.death + 1900, mother=made.mother, start=1900, end=1901
    )
    fit = pa.fit(model, made, method=method)
    errors = np.sqrt(fit.cov.diagonal())
    assert (abs(fit.params - truth) < 4 * errors).all()
    assert (abs(pa.fit(model, late, method=method).params - fit.params) < 1e-6 * errors).all()


def maximum_likelihood(z, exposure):
    def loss(theta):
        return theta @ exposure - np.log(z @ theta).sum(), exposure - (1 / (z @ theta)) @ z

    bounds, options = [(1e-9, None)] * len(exposure), dict(ftol=1e-15, gtol=1e-10)
    found = scipy.optimize.minimize(
        loss, 0 * exposure + 1, jac=True, bounds=bounds, options=options
    )
    return found.x, -found.fun


@pytest.mark.parametrize("seed", range(4))
def test_a_logistic_fit_is_the_maximum_of_its_likelihood(seed):
    history = CASES["logistic"].sample(200, seed)
    knots = np.unique([0, 6, *history.birth[history.birth > 0], *history.death[history.death > 0]])
    N, gaps = history.size(knots[:-1]), np.diff(knots)
    felt = history.size(history.death[history.death > 0] - 1e-10) / 200
    z, exposure = np.column_stack([1 + 0 * felt, felt]), np.array([N, N**2 / 200]) @ gaps
    theta, height = maximum_likelihood(z, exposure)
    fit = pa.fit(pa.Model(CASES["logistic"].model.death), history)
    assert_allclose([*fit.params, fit.log_likelihood], [*theta, height], atol=1e-5)


@pytest.mark.parametrize("known", [0, 0.4])
def test_unknown_mothers_and_only_some_fertile(known):
    case, rng = CASES["age"], np.random.default_rng(1)
    made = pa.simulate(**case.setting(1000), fertile_share=0.5, rng=rng)
    mother = np.where(rng.random(len(made)) < known, made.mother, -1)
    history = pa.History(
        made.birth, made.death, mother=mother, fertile=made.fertile, start=0, end=1
    )
    born, gone = made.birth[made.fertile], np.fmin(made.death, 1)[made.fertile]
    z = []
    for t, she in zip(made.birth[made.birth > 0], mother[made.birth > 0], strict=True):
        ages = t - (born[(born < t) & (t <= gone)] if she < 0 else made.birth[[she]])
        z.append([(ages < 1).sum(), (ages >= 1).sum()])
    watched = np.array([np.maximum(-born, 0), gone - born])
    exposure = np.array([np.diff(watched.clip(a, a + 1), axis=0).sum() for a in (0, 1)])
    theta = maximum_likelihood(np.array(z), exposure)[0]
    assert_allclose(pa.fit(case.model, history).birth, theta, atol=1e-6)


@pytest.mark.filterwarnings("ignore::popage_nb.FragileWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["age", "population_age", "logistic"])
def test_default_intervals_of_tiny_samples_are_proper(name, method):
    for seed in range(8):
        made = CASES[name].sample(30, seed)
        history = pa.History(made.birth, made.death, start=0, end=made.end, K=30)
        fit = pa.fit(CASES[name].model, history, method=method)
        low, high = fit.interval().T
        assert ((0 <= low) & (low < high)).all()
        assert method == "paper" or ((low <= fit.params) & (fit.params <= high)).all()


def test_the_area_of_a_wald_region_is_that_of_its_ellipse():
    fit = pa.fit(CASES["age"].model, CASES["age"].sample(1000, 1), method="paper")
    area = np.pi * -2 * np.log(0.1) * np.sqrt(np.linalg.det(fit.cov[:2, :2]))
    assert fit.region("death", 0.9, "wald").area == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize(
    "attempt, message",
    [
        (lambda: pa.Rate([0, 2, 1]), "edges must be strictly increasing"),
        (lambda: pa.Rate(density=(0, 1)), "density must be Ages"),
        (lambda: pa.Model(death=0.2), "shape such as Rate"),
        (lambda: pa.History([], [], start=0, end=1), "empty"),
        (lambda: pa.History([nan], [1], start=0, end=1), "no time of birth"),
        (lambda: pa.History([2], [1], start=0, end=3), "death before birth"),
        (lambda: pa.History([0], [1], start=nan, end=1), "start"),
        (lambda: pa.fit(pa.Model(pa.Rate()), pa.History([5], [6], start=0, end=1)), "nobody"),
        (lambda: pa.fit(pa.Model(pa.Rate()), "records.csv"), "History or a Census"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_crowded_rate_with_no_events_can_come_before_one_with_some():
    """The head count is 1 and then 2, each for half the time: an exposure of (1 + 4) / 2."""
    history, crowded = (
        pa.History([-1, 0.5], [np.nan] * 2, start=0, end=1),
        pa.Rate(density=pa.Ages()),
    )
    assert np.allclose(pa.fit(pa.Model(crowded, crowded), history).params, [0, 1 / 2.5])
