"""Birth pulses, against Leslie matrices, hand calculations and each other's routes."""

from math import exp, inf, log

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import popage_nb as pa
from popage_nb import Ages, Density, Model, Rate

pytestmark = pytest.mark.filterwarnings("ignore::popage_nb.FragileWarning")
QUIET, METHODS = dict(rng=0, progress=False), ("individuals", "cohorts")
EDGES = [0, 1, 2, 7, inf]


def leslie(death, young):
    """Just after the pulse, for the ages 0 to 6, and 7 and over."""
    survival = np.exp(-np.repeat(death, [1, 1, 5, 1]))
    matrix = np.diag(survival[:-1], -1)
    matrix[-1, -1] = survival[-1]
    matrix[0] = survival * np.repeat(young, [1, 5, 2])
    return matrix


def leading(matrix):
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, values.real.argmax()].real
    return log(values.real.max()), vector / vector.sum()


@pytest.mark.parametrize("seed", range(6))
def test_a_pulse_has_the_growth_ages_and_sensitivities_of_its_leslie_matrix(seed):
    rng = np.random.default_rng(seed)
    values = np.append(rng.uniform(0.03, 0.7, 4), rng.uniform(0.05, 0.9, 3))
    model = Model(Rate(EDGES), Rate(EDGES[1:], pulse=seed / 6))
    rates = pa.assume(model, death=values[:4], birth=values[4:])
    matrix = leslie(values[:4], values[4:])
    growth, ages = leading(matrix)
    assert_allclose(pa.life_summary(rates).estimate.growth_rate, growth, atol=1e-6)
    table, worth = pa.life_table(rates, range(8)), leading(matrix.T)[1]
    assert_allclose(table.stable_share, ages, atol=1e-6)
    assert_allclose(table.reproductive_value, worth / worth[0], atol=1e-5)
    assert_allclose(table.birth_rate, np.repeat([0, *values[4:]], [1, 1, 5, 1]))
    moved = [
        [leading(leslie(*np.split(values * np.exp(side * step), [4])))[0] for side in (-1, 1)]
        for step in 1e-5 * np.eye(7)
    ]
    assert_allclose(pa.sensitivity(rates).estimate, np.diff(moved).ravel() / 2e-5, atol=1e-6)


def test_the_classical_summaries_count_pulses():
    rates = pa.assume(Model(Rate(), Rate([1, 4], pulse=0.3)), death=0.2, birth=0.5)
    found = pa.life_summary(rates, classical=True).estimate
    replacement = 0.5 * np.exp(-0.2 * np.arange(1, 4)).sum()
    assert_allclose(
        found[["life_expectancy", "net_reproduction", "total_fertility"]], [5, replacement, 1.5]
    )
    assert_allclose(found.generation_time, log(replacement) / found.growth_rate, rtol=1e-6)


def with_food(young=0.9, slope=0.8):
    model = Model(Rate(), Rate(pulse=0.5, effects="food"))
    truth = dict(death=0.4, birth=young, effects={"birth": {"food": slope}}, litters=[0.5, 0.5])
    return model, truth


def test_effects_act_on_the_log_odds():
    def growth(young, slope):
        return log(1 + 1.5 * expit(logit(young / 1.5) + 2 * slope)) - 0.4

    model, truth = with_food()
    rates = pa.assume(model, **truth)
    assert_allclose(
        pa.life_summary(rates, at={"food": 2}).estimate.growth_rate, growth(0.9, 0.8), atol=1e-6
    )
    wanted = [
        (growth(0.9 * exp(1e-6), 0.8) - growth(0.9, 0.8)) / 1e-6,
        (growth(0.9, 0.8 + 1e-6) - growth(0.9, 0.8)) / 1e-6,
    ]
    assert_allclose(pa.sensitivity(rates, at={"food": 2}).estimate[1:], wanted, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_forecast_has_the_mean_and_variance_of_one_pulse(method):
    model, truth = with_food()
    options = dict(ages=np.ones(400), environment={"food": 2}, method=method, replicates=400)
    sizes = pa.forecast(pa.assume(model, **truth | dict(death=0)), 1, **options, **QUIET).sizes
    noise = expit(logit(0.6) + 1.6)
    mean, variance = 400 * 1.5 * noise, 400 * (2.5 * noise - (1.5 * noise) ** 2)
    assert (sizes[:, :25] == 400).all() and (sizes[:, 25] == sizes[:, -1]).all()
    assert abs(sizes[:, -1].mean() - 400 - mean) < 4 * np.sqrt(variance / 400)
    assert abs(sizes[:, -1].var() / variance - 1) < 4 * np.sqrt(2 / 400)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("start", "length", "pulse"), [(0, 1, 0), (2000.1, 1, 0.3), (17, 365.25, 0.7)]
)
def test_forecasts_follow_the_leslie_matrix_on_any_clock(method, start, length, pulse):
    death, young = np.array([0.6, 0.25, 0.1, 0.3]), [0.2, 0.6, 0.4]
    edges = length * np.array(EDGES)
    model = Model(Rate(edges), Rate(edges[1:], pulse=pulse), year_start=start, year_length=length)
    first = pd.DataFrame(dict(age=length * np.arange(8), count=100))
    options = dict(
        initial=first, start=start + pulse * length, method=method, replicates=100, edges=edges
    )
    future = pa.forecast(
        pa.assume(model, death=death / length, birth=young), 10 * length, **options, **QUIET
    )
    wanted = [
        (np.linalg.matrix_power(leslie(death, young), n) @ np.full(8, 100)) for n in (1, 5, 10)
    ]
    sizes = future.sizes[:, [1, 5, 10]]  # with a pulse, sizes are yearly
    assert (abs(sizes.mean(axis=0) - np.sum(wanted, axis=1)) < 4 * sizes.std(axis=0) / 10).all()
    assert_allclose(
        future.pyramid()["median"], np.add.reduceat(wanted[-1], [0, 1, 2, 7]), rtol=0.06
    )


def test_random_years_give_the_long_run_growth_of_a_scalar_model():
    model = Model(Rate(), Rate(pulse=0.2, effects="random(year)"))
    rates = pa.assume(model, death=0.3, birth=0.7, effects={"birth": {"random(year)": 1.5}})
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    chances = expit(logit(0.7) + 1.5 * z)
    found = pa.life_summary(rates).estimate
    assert_allclose(
        found.growth_rate, np.average(np.log1p(chances), weights=weights) - 0.3, atol=0.003
    )
    assert_allclose(
        found.net_reproduction, np.average(chances, weights=weights) / np.expm1(0.3), rtol=0.01
    )


def test_seasonal_deaths_and_a_pulse_run_together():
    """Over a whole year from the pulse, the season averages out."""
    winter = {"season(time)": lambda t: np.log(1 + 0.8 * np.cos(2 * np.pi * t))}
    model = Model(Rate([0, 1, inf], effects="season(time)"), Rate([1, inf], pulse=0.4))
    rates = pa.assume(model, death=[0.6, 0.2], birth=0.5, effects={"death": winter})
    wanted = leading(leslie([0.6, 0.2, 0.2, 0.2], [0.5] * 3))[0]
    assert_allclose(pa.life_summary(rates).estimate.growth_rate, wanted, atol=0.001)


@pytest.mark.parametrize("method", METHODS)
def test_a_count_at_the_pulse_gives_rickers_map(method):
    model = Model(Rate(effects="count"), Rate(pulse=0), {"count": Density(every=1)})
    rates = pa.assume(model, death=0.2, birth=0.6, effects={"death": {"count": 1}}, K=2000)
    sizes = pa.forecast(rates, 5, ages=np.ones(3000), method=method, replicates=50, **QUIET).sizes[
        :, -1
    ]
    wanted = 1.5
    for _ in range(5):
        wanted *= 1.6 * exp(-0.2 * exp(wanted))
    assert abs(sizes.mean() - 2000 * wanted) < 4 * sizes.std() / 50**0.5


def test_a_coefficient_above_the_mean_litter_is_refused():
    with pytest.raises(ValueError, match="above the mean litter, which is 1.5"):
        pa.simulate(Model(birth=Rate(pulse=0)), birth=1.6, litters=[0.5, 0.5], initial=5, horizon=1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Rate(pulse=1), "pulse must be a share"),
        (lambda: Rate(density=Ages(), pulse=0), "cannot be multiplied by a density"),
        (lambda: Model(Rate(pulse=0)), "pulse= is for a birth rate"),
        (lambda: Model(birth=Rate([1, 2], pulse=0) + Rate([2, 3])), "share one pulse"),
        (lambda: pa.limit(Model(birth=Rate(pulse=0)), birth=1, initial=5, horizon=1), "a pulse"),
    ],
)
def test_what_a_pulse_cannot_do_is_refused_by_name(make, words):
    with pytest.raises(ValueError, match=words):
        make()


FLOCK = Model(Rate([0, 1, inf]), Rate([1, 2, inf], pulse=0.4))
TRUTH = dict(death=[0.5, 0.2], birth=[0.2, 0.7], litters=[0.7, 0.3])


@pytest.fixture(scope="module")
def flock():
    return pa.simulate(FLOCK, **TRUTH, initial=np.repeat([0.6, 1.6, 2.6], 700), horizon=8, rng=0)


def test_each_mother_has_at_most_one_litter_at_a_pulse(flock):
    young = flock.to_frame().query("birth > 0")
    assert_allclose(young.birth % 1, 0.4)
    assert young.groupby(["mother", "birth"]).size().max() == 2


def test_a_fit_gives_the_young_of_those_who_were_there(flock):
    pulses, young = np.arange(8) + 0.4, flock.birth > 0
    ages = np.concatenate([flock.ages(t - 1e-6) for t in pulses]).round()
    mothers = (flock.birth[young] - flock.birth[flock.mother[young]]).round()
    fit = pa.fit(FLOCK, flock)
    assert_allclose(
        fit.birth,
        [np.sum(mothers == 1) / np.sum(ages == 1), np.sum(mothers > 1) / np.sum(ages > 1)],
    )
    assert (abs(fit.birth - TRUTH["birth"]) < 4 * fit.table().std_error[2:]).all()


@pytest.mark.parametrize("records", ["spread over weeks", "whole years", "half the mothers"])
def test_rougher_records_give_the_same_rates(flock, records):
    rng, columns = np.random.default_rng(0), dict(mother=flock.mother, start=0, end=8)
    birth, death = flock.birth, flock.death
    if records == "spread over weeks":
        birth = np.fmin(
            birth + rng.uniform(-0.03, 0.03, 99)[(7 * flock.mother + birth).astype(int) % 99], death
        )
    elif records == "whole years":
        birth, death, columns["resolution"] = np.floor(birth), np.floor(death), 1
    else:
        columns["mother"] = np.where((flock.mother + birth.astype(int)) % 2, flock.mother, -1)
    table = pa.fit(FLOCK, pa.History(birth, death, **columns)).table()
    assert (abs(table.estimate - pa.fit(FLOCK, flock).params) < 3 * table.std_error).all()


def test_with_no_mothers_only_one_class_can_be_fitted(flock):
    orphans = pa.History(flock.birth, flock.death, start=0, end=8)
    one_class = Model(birth=Rate([1, inf], pulse=0.4))
    assert_allclose(pa.fit(one_class, orphans).birth, pa.fit(one_class, flock).birth)
    with pytest.raises(ValueError, match="no mother known"):
        pa.fit(FLOCK, orphans)


def test_a_sharp_season_draws_the_suggestion_of_a_pulse(flock):
    assert any("pulse=0.4" in note for note in pa.fit(Model(birth=Rate()), flock).notes)
    with pytest.warns(pa.FragileWarning, match="from the pulse"):
        pa.fit(Model(birth=Rate(pulse=0.8)), flock)


def test_a_study_of_pulses_keeps_its_level():
    model, truth = with_food()
    food = pd.DataFrame({"food": [0, 1, -1, 0.5]})
    table = pa.study(
        model, **truth, environment=food, sizes=[150], horizon=4, replicates=60, **QUIET
    ).table()
    assert (table.coverage > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 60)).all()
    assert (abs(table.bias) < 4 * np.sqrt(table.variance / 60)).all()


def test_a_pulsed_forecast_shows_no_false_cycle():
    """The size is the same at each anniversary, though it halves between one pulse and the next."""
    steady = pa.assume(pa.Model(pa.Rate(), pa.Rate(pulse=0.4)), death=np.log(2), birth=1)
    outlook = pa.forecast(steady, 12, ages=np.full(10**5, 0.6), replicates=20, rng=0)
    assert outlook.times.tolist() == list(range(13))
    assert np.allclose(outlook.sizes.mean(axis=0), 10**5, rtol=4 * np.sqrt(12 * 2 / 10**5 / 20))
