"""Limits and forecasts by cohorts: against closed forms, the simulator, and the UN."""

import os
import warnings
from math import exp, inf

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import popage_nb as pa
from measure import projections, un
from popage_nb import Ages, Density, Model, Rate

SEXES, METHODS = projections.SEXES, ("individuals", "cohorts")
CONSTANT = pa.assume(Model(Rate(), Rate()), death=0.2, birth=0.5, **SEXES)
MORTAL = pa.assume(Model(Rate(), Rate()), death=0.2, birth=0, **SEXES)
HERD = pd.DataFrame(dict(age=[0, 2], width=[2, 6], sex=["F", "M"], count=[300, 120]))
pytestmark = pytest.mark.filterwarnings(
    "error::popage_nb.FragileWarning", "ignore:The model has no birth"
)


def run(rates, horizon=2, **options):
    return pa.forecast(rates, horizon, **dict(rng=0, replicates=300, progress=False) | options)


def has_mean(sample, mean, bias=0.003):
    return abs(sample.mean() - mean) < 4 * sample.std() / np.sqrt(len(sample)) + bias * abs(mean)


def test_a_limit_follows_formulas_of_age_time_traits_and_series():
    food = pd.DataFrame({"food": [1.0, -1]})
    model = Model(Rate(effects="age + time + I(cohort**2) + food + mass + offset(0.1 * age)"))
    effects = {
        "death": {"age": 0.3, "time": -0.1, "I(cohort ** 2)": 0.05, "food": 0.5, "mass": 0.4}
    }
    start = pd.DataFrame(dict(age=[1, 3], mass=[0, 1]))
    found = pa.limit(model, death=0.1, effects=effects, environment=food, initial=start, horizon=2)

    def lost(age, mass):
        def rate(t):
            return 0.1 * exp(
                0.4 * (age + t) - 0.1 * t + 0.05 * age**2 + 0.5 * np.sign(1 - t) + 0.4 * mass
            )

        return integrate.quad(rate, 0, 2, points=[1])[0]

    assert_allclose(found.size(2), (exp(-lost(1, 0)) + exp(-lost(3, 1))) / 2, rtol=5e-4)


def test_a_limit_agrees_with_a_large_simulation_of_everything():
    death = Rate([0, 1, inf], by="sex", effects="mass + np.log(density) + line:age")
    birth = Rate([0.5, inf], periods=[0, 1.5, 4], effects="season(time) + mothers")
    model = Model(death, birth, {"mothers": Density(Ages(1), where={"sex": "F"}, every=1, at=0.3)})
    slopes = {"mass": 0.4, "np.log(density)": 0.5, "line[a]:age": 0.1, "line[b]:age": -0.2}
    effects = {
        "death": slopes,
        "birth": {"season(time)": lambda t: np.cos(2 * np.pi * t), "mothers": -1},
    }
    traits = {"sex": {"F": 0.5, "M": 0.5}, "mass": stats.norm(), "line": {"a": 0.7, "b": 0.3}}
    truth = dict(
        death=[0.4, 0.2, 0.5, 0.3], birth=[1, 2], effects=effects, initial=200_000, horizon=4
    )
    truth |= dict(traits=traits, inherited="line", fertile=("sex", "F"))
    t = np.array([1, 2, 4])
    sizes, limit = pa.simulate(model, **truth, rng=0).size(t), pa.limit(model, **truth)
    assert (abs(sizes - limit.K * limit.size(t)) < 4 * np.sqrt(3 * sizes)).all()
    with pytest.raises(ValueError, match="size_band cannot take a model with effects"):
        pa.size_band(limit, 1)


def test_a_limit_refuses_random_effects():
    with pytest.raises(ValueError, match=r"limit cannot take a model with random\(year\)"):
        effects = {"death": {"random(year)": 1}}
        pa.limit(
            Model(Rate(effects="random(year)")), death=1, effects=effects, initial=1, horizon=1
        )


@pytest.mark.parametrize("size", [50, 1e10])
@pytest.mark.parametrize("litters", [[1], [0, 0, 1]])
def test_cohorts_have_the_mean_and_variance_of_a_branching_process(size, litters):
    h, b, futures = 0.4, 0.6, 2000
    rates = pa.assume(Model(Rate(), Rate()), death=h, birth=b, litters=litters)
    start = pd.DataFrame(dict(age=[1], count=size))
    sizes = run(rates, 5, initial=start, method="cohorts", replicates=futures).sizes[:, -1]
    growth = exp(5 * (b - h))
    sd = np.sqrt(size * (b * len(litters) + h) / (b - h) * growth * (growth - 1))
    assert has_mean(sizes, size * growth)
    assert abs(sizes.std() / sd - 1) < 0.02 + 4 / np.sqrt(2 * futures)


def test_the_two_methods_agree_with_crowding_and_litters():
    futures = 2000
    cohorts, individuals = projections.final_sizes(
        projections.steady_herd(True, True), 200, futures, 1
    )
    assert abs(cohorts.mean() - individuals.mean()) < 4 * individuals.std() * np.sqrt(2 / futures)
    assert abs(cohorts.std() / individuals.std() - 1) < 4 / np.sqrt(futures)


def test_the_two_methods_agree_on_a_fit_with_its_doubts():
    food = pd.DataFrame({"food": [1.0, -1, 0, 2, -1, 0.5]})
    model = Model(
        Rate(effects="food + mass + random(pen) + random(year)"), Rate([1, inf], by="line")
    )
    slopes = {"food": -0.3, "mass": 0.3, "random(pen)": 0.3, "random(year)": 0.2}
    traits = {
        "mass": stats.norm(),
        "pen": dict.fromkeys("abc", 1 / 3),
        "line": {"a": 0.5, "b": 0.5},
    }
    herd = dict(traits=traits, inherited="line", fertile_share=0.5, environment=food)
    lives = pa.simulate(
        model,
        death=0.2,
        birth=[0.4, 0.9],
        effects={"death": slopes},
        **herd,
        initial=300,
        horizon=6,
        rng=0,
    )
    fit = pa.fit(model, lives, environment=food)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*after the last male")  # in a future that dies out
        one, other = (
            np.log1p(run(fit, 3, method=m, where={"line": "b"}).sizes[:, -1]) for m in METHODS
        )
    assert abs(one.mean() - other.mean()) < 4 * one.std() * np.sqrt(2 / 300)
    assert abs(other.std() / one.std() - 1) < 4 / np.sqrt(300)


@pytest.mark.parametrize("method", METHODS)
def test_a_pyramid_ages_and_thins_the_starting_table(method):
    future = run(MORTAL, initial=HERD, start=2020, edges=[0, 3, 6, inf], by="sex", method=method)
    assert future.times[[0, -1]].tolist() == [2020, 2022]
    assert_allclose(future.pyramid(2020)["median"], [300, 20, 0, 60, 0, 40], atol=1)
    last, p = future.pyramid(), exp(-0.4)
    heads = np.array([150, 0, 150, 40, 0, 80])
    assert list(last.index.names) == ["age", "sex"] and list(last) == ["median", "lower", "upper"]
    assert_allclose(last["median"], p * heads, atol=2.5)
    assert_allclose(last.upper - last.lower, 2 * 1.645 * np.sqrt(heads * p * (1 - p)), atol=4)
    assert len(future.plot_pyramid(2021.01).patches) == 6
    plt.close("all")


@pytest.mark.parametrize("method", METHODS)
def test_a_column_of_sexes_says_who_is_fertile(method):
    """Only the 300 females breed, and half of their young do: they grow at 0.25 - 0.2."""
    females = run(CONSTANT, initial=HERD, where={"sex": "F"}, method=method).sizes[:, -1]
    assert has_mean(females, 300 * exp(0.1))
    everyone = run(CONSTANT, initial=HERD, method=method).sizes[:, -1]
    assert has_mean(everyone, 2 * 300 * exp(0.1) + (120 - 300) * exp(-0.4))


def test_a_census_or_an_earlier_time_can_be_the_start():
    model = Model(Rate(effects="food"), Rate())
    food = pd.DataFrame({"food": [0.0, 2, 0, 1]})
    lives = pa.simulate(
        model,
        death=0.2,
        birth=0.8,
        effects={"death": {"food": 0.5}},
        environment=food,
        initial=2000,
        horizon=4,
        rng=0,
        **SEXES,
    )
    fit = pa.fit(model, lives, environment=food)
    for initial in (None, lives.census([1, 4], traits="sex")):
        sizes = run(fit, 1, initial=initial, start=1, known_rates=True).sizes
        assert sizes[0, 0] == lives.size(1)
        assert abs(sizes[:, -1].mean() - lives.size(2)) < 4 * sizes[:, -1].std()
    with pytest.raises(ValueError, match="start=9"):
        run(fit, start=9)


def changed(row, column, value):
    table = HERD.astype({column: object}).set_axis(["hinds", "stags"])
    table.loc[row, column] = value
    return table


BY_SEX = pa.assume(Model(Rate(by="sex"), Rate()), death=[0.1, 0.2], birth=0.1, **SEXES)


@pytest.mark.parametrize("argument", ["initial", "migration"])
@pytest.mark.parametrize(
    ("table", "words"),
    [
        (changed("stags", "count", None), "row stags of {}, count is blank"),
        (changed("stags", "count", "many"), "row stags of {}, count is 'many'"),
        (changed("hinds", "age", -1), "row hinds of {}, age is -1"),
        (changed("hinds", "width", inf), "row hinds of {}, width is inf"),
        (
            changed("stags", "sex", "male"),
            "row stags of {}, sex is 'male', which is no known level",
        ),
        (changed("stags", "sex", " "), "row stags of {}, sex is ' ', but this trait is needed"),
        (HERD.drop(columns="sex"), "{} needs a column 'sex'"),
        (100, "{} must be a DataFrame"),
    ],
)
def test_a_fault_in_a_table_is_named_by_its_row(argument, table, words):
    with pytest.raises(ValueError, match=words.format(argument)):
        run(BY_SEX, **{"initial": HERD, argument: table})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (dict(initial=changed("stags", "count", -3)), "row stags of initial, count is -3"),
        (dict(initial=HERD.assign(count=0)), "nobody is present"),
        (dict(ages=[1]), "not both"),
        (dict(method="matrix"), "method must be one of"),
        (dict(method="individuals", migration=HERD), 'migration needs method="cohorts"'),
        (dict(method="individuals", initial=HERD.assign(count=1e9)), 'needs method="cohorts"'),
        (dict(edges=range(100_000), by="sex"), "pyramids would hold"),
        (dict(by="colour"), "no trait called 'colour'"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        run(BY_SEX, **{"initial": HERD} | options)


def test_a_misnamed_column_and_a_missing_pyramid_are_pointed_out():
    with pytest.warns(pa.FragileWarning, match="no effect: Count"):
        future = run(CONSTANT, initial=HERD.rename(columns={"count": "Count"}), replicates=2)
    with pytest.raises(ValueError, match="pass edges="):
        future.pyramid()


def test_migrants_come_at_their_rate_and_age():
    """Ten a year, from time 1, die at 0.2: two years on there are 50 (1 - exp(-0.4))."""
    coming = pd.DataFrame(dict(time=[1], age=20, width=5, sex="M", count=10))
    future = run(MORTAL, 3, initial=HERD, migration=coming, edges=[19.9, 27.1], by="sex")
    assert has_mean(future.sizes[:, -1], 420 * exp(-0.6) + 50 * (1 - exp(-0.4)))
    assert_allclose(future.pyramid()["median"], [0, 50 * (1 - exp(-0.4))], atol=1)
    assert any("for the sake of migration" in note for note in future.notes)


def test_emigrants_leave_exactly_until_none_are_left():
    still = pa.assume(Model(Rate(), Rate()), death=0, birth=0, **SEXES)
    leaving = pd.DataFrame(dict(age=[0], width=50, sex="M", count=-40))
    assert (abs(run(still, initial=HERD, migration=leaving).sizes[:, -1] - 340) <= 1).all()
    with pytest.warns(pa.FragileWarning, match="cut short .* by (79|80|81) on average"):
        assert (run(still, 5, initial=HERD, migration=leaving).sizes[:, -1] == 300).all()


def test_the_default_keeps_individuals_while_they_are_quick():
    assert not any("cohorts" in note for note in run(CONSTANT, initial=HERD, replicates=5).notes)
    for options in (dict(initial=HERD.assign(count=1e7)), dict(initial=HERD, horizon=130)):
        assert any("individuals would be slow" in note for note in run(CONSTANT, **options).notes)


@pytest.mark.parametrize("crowding", [0, 0.01])
def test_cohorts_that_run_away_are_stopped_and_counted(crowding):
    effects = {"birth": {"density": crowding}}
    rates = pa.assume(Model(Rate(), Rate(effects="density")), death=1, birth=2, effects=effects)
    with pytest.warns(pa.FragileWarning, match=r"(\d+) of the 100 futures ran away") as caught:
        future = run(rates, 60, ages=[1], method="cohorts", replicates=100)
    ran = (future.sizes[:, -1] > 1e6).sum()
    assert f"{ran} of the" in str(caught[-1].message) and (future.sizes >= 0).all()
    assert abs(ran - 50) < 4 * 5  # half of such lines die out


def test_individuals_that_run_away_are_stopped_with_no_density_in_the_model():
    lives = pa.History([-1, 0.5], [0.9, np.nan], start=0, end=1)
    with pytest.warns(pa.FragileWarning, match="of the 40 futures ran away"):
        future = run(pa.fit(Model(Rate(), Rate()), lives), 12, method="individuals", replicates=40)
    assert future.sizes.max() < 1e6


def test_cohorts_repeat_on_any_number_of_workers():
    one, two = (
        run(CONSTANT, initial=HERD, method="cohorts", replicates=600, n_jobs=n) for n in (1, 2)
    )
    assert_array_equal(one.sizes, two.sizes)
    assert len(np.unique(one.sizes, axis=0)) == 600


@pytest.mark.parametrize("mothers", [True, False])
def test_cells_that_divide_are_refused(mothers):
    rng, birth, death, mother = np.random.default_rng(0), [0.0] * 10, [], [-1] * 10
    for cell, born in enumerate(birth):
        death.append(born + rng.gamma(16, 1 / 16))
        if death[-1] < 3:
            birth += [death[-1]] * 2
            mother += [cell] * 2
    lives = pa.History(birth, death, mother=mother if mothers else None, start=0, end=3)
    with pytest.raises(ValueError, match="cells divide"):
        run(pa.fit(Model(Rate(), Rate()), lives))


def women_and_men(sexes=("F", "M"), **options):
    """A table in which the rates are 0.1 and 0.3, and newborns are 40% female."""
    rows = pd.DataFrame(dict(sex=["F", "M"], exposure=[8e5, 12e5], births=[24e4, 0]))
    rows = rows.assign(age="0-1", time="2000-2001", deaths=0.1 * rows.exposure)
    rows = pd.concat([rows, rows.assign(age="2+")]).query("sex in @sexes")
    rows = rows.assign(**options.pop("more", {}))
    names = dict(age="age", time="time", deaths="deaths", exposure="exposure", births="births")
    return pa.read_exposures(rows, **names, traits="sex", **options)


@pytest.mark.parametrize(
    ("table", "by", "size"),
    [
        (women_and_men(["F"], daughters=0.4), None, 8e5),
        (women_and_men(), "sex", 2e6),
        (
            women_and_men(more={"fertile_exposure": lambda t: t.exposure * (t.sex == "F")}),
            None,
            2e6,
        ),
    ],
    ids=["daughters", "a rate for each sex", "fertile exposure"],
)
def test_a_table_s_sons_are_not_mothers(table, by, size):
    fit = pa.fit(Model(Rate(), Rate(by=by)), table)
    for at in (None, {"sex": "F"}):
        assert_allclose(pa.life_summary(fit, at=at).estimate, [10, 1.2, 0.02])
    assert_allclose(pa.life_table(fit, [0], at={"sex": "F"}).birth_rate, 0.3)
    future = run(fit, 10, replicates=20, known_rates=True)
    assert future.times[0] == 2002 and "mean population of 2000 to 2002" in " ".join(future.notes)
    assert has_mean(future.sizes[:, -1], size * exp(0.2))


def test_a_table_of_women_asks_for_the_share_of_daughters():
    fit = pa.fit(Model(Rate(), Rate()), women_and_men(["F"]))
    for job in (pa.life_summary, pa.sensitivity, run):
        with pytest.warns(pa.FragileWarning, match="daughters=0.488"):
            job(fit)
    with pytest.raises(ValueError, match="daughters must be a share"):
        women_and_men(daughters=48.8)


def stationary_table(rate, edges):
    """Exact deaths and exposure in some classes, the last of them open."""
    x = np.arange(edges[0], 140, 0.002) + 0.001
    alive = np.exp(-(np.cumsum(rate(x)) - rate(x) / 2) * 0.002)
    age = np.array(edges)[np.searchsorted(edges, x) - 1]
    rows = pd.DataFrame(dict(age=age, exposure=1e4 * alive, deaths=1e4 * alive * rate(x)))
    rows = rows.groupby("age", as_index=False).sum()
    return rows, pa.read_exposures(rows, age="age", deaths="deaths", exposure="exposure")


@pytest.mark.parametrize("edges", [range(50, 86), range(40, 71), range(30, 81, 5)])
def test_an_open_class_is_as_old_as_its_people(edges):
    rows, table = stationary_table(lambda x: 2e-5 * np.exp(0.1 * x), list(edges))
    fit = pa.fit(Model(Rate([edges[0], inf], effects="age")), table)
    assert_allclose(fit.params[1], 0.1, rtol=0.01)
    found = pa.life_summary(fit, age=edges[-1]).estimate.iloc[0]
    assert_allclose(
        found, rows.exposure.iloc[-1] / rows.deaths.iloc[-1], rtol=0.01 * edges.step**0.5
    )


@pytest.mark.parametrize("formula", ["s(age)", "np.log(age) + age"])
def test_lives_through_a_steep_curve_have_the_deaths_that_were_fitted(formula, poisson_tables):
    edges = [0, 1, *range(5, 91, 5)]
    _, table = stationary_table(lambda x: 0.3 * np.exp(-4 * x) + 1e-4 * np.exp(0.08 * x), edges)
    with warnings.catch_warnings(action="ignore"):  # the formula is not the truth
        fit = pa.fit(Model(Rate(effects=formula)), table)
    fitted = fit.predict("death", {"age": np.convolve(edges, [0.5, 0.5], "valid")}).rate.to_numpy()
    assert_allclose(pa.life_table(fit, edges, classical=True).m.iloc[:-1], fitted, rtol=0.012)
    for method in METHODS:
        left = run(
            fit, 1, ages=np.zeros(5000), method=method, known_rates=True, replicates=30
        ).sizes[:, -1]
        assert has_mean(5000 - left, 5000 * (1 - exp(-fitted[0])))


@pytest.mark.skipif(not os.environ.get("POPAGE_DATA"), reason="POPAGE_DATA is not set")
def test_nations_come_to_the_totals_of_the_un():
    assert [row["met"] for row in projections.nations()] == [True] * 3
    closed = un.future("Australia", 2050, 2, migration=False).sizes[:, -1].mean()
    assert closed < 0.9 * un.published_total("Australia", 2050)
