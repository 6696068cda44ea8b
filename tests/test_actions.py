"""Harvests, releases and scaled rates, against their closed forms, by both methods."""

from math import exp, inf

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import popage_nb as pa
from popage_nb import Ages, Harvest, Model, Rate, Release, Scale

QUIET, METHODS = dict(rng=0, progress=False), ("individuals", "cohorts")
PLAIN = Model(Rate(), Rate())
SEXES = dict(traits={"sex": {"F": 0.5, "M": 0.5}}, fertile=("sex", "F"))
HERD = pa.assume(PLAIN, death=0.2, birth=0.3)
PAIRS = pa.assume(PLAIN, death=0.2, birth=0.6, **SEXES)
COUPLES = pd.DataFrame(dict(age=2, sex=["F", "M"], count=200))
SINCE = np.exp(0.1 * (5 - np.arange(0.5, 5))).sum()  # what one a year grows to
MEANS = {  # of 400, after five years of growth at 0.1
    Harvest(20, at=0.5): 400 * exp(0.5) - 20 * SINCE,
    Harvest(share=0.1): 400 * exp(0.5) * 0.9**5,
    Harvest(share=0.1, every=0.5, at=0.25, during=(1, 3)): 400 * exp(0.5) * 0.9**4,
    Harvest(share=1, ages=Ages(5), at=4, every=inf): (400 * exp(0.4) - 400 * exp(-0.8)) * exp(0.1),
    Release(pd.DataFrame(dict(age=[0, 3], width=[0, 2], count=10)), at=0.5): 400 * exp(0.5)
    + 20 * SINCE,
    Scale("death", 0.5): 400 * exp(1),
    Scale("birth", 0, during=(1, 2.5)): 400 * exp(0.5 - 0.45),
    Scale("death", 3, ages=Ages(5.5)): 400 * exp(0.5)
    - 400 * exp(-0.7) * (exp(0.15) - exp(-0.9) - 0.3 * (exp(0.15) - exp(-0.9)) / 0.7),
}


def has_mean(sample, mean):
    return abs(sample.mean() - mean) < 4 * sample.std() / len(sample) ** 0.5 + 0.002 * mean


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("action", MEANS, ids=repr)
def test_the_mean_matches_its_closed_form(action, method):
    options = dict(ages=np.full(400, 2), actions=[action], method=method, replicates=300)
    assert has_mean(pa.forecast(HERD, 5, **options, **QUIET).sizes[:, -1], MEANS[action])


@pytest.mark.parametrize("method", METHODS)
def test_actions_on_one_sex_leave_the_other_alone(method):
    males = {"sex": "M"}
    plan = [Harvest(share=0.3, where=males), Scale("death", 2, where=males), Release(COUPLES[1:])]
    options = dict(initial=COUPLES, actions=plan, where={"sex": "F"}, method=method, replicates=200)
    assert has_mean(pa.forecast(PAIRS, 3, **options, **QUIET).sizes[:, -1], 200 * exp(0.3))


@pytest.mark.parametrize("method", METHODS)
def test_a_scale_multiplies_one_cause_or_the_young_of_a_pulse(method):
    model = Model(Rate(cause="guns") + Rate(), Rate(pulse=0.5, effects="food"))
    rates = pa.assume(model, death=[0.3, 0.1], birth=0.5, effects={"birth": {"food": np.log(3)}})
    plan = [Scale("death", 0, cause="guns"), Scale("birth", 0.4)]
    options = dict(
        ages=np.ones(300), environment={"food": 1}, actions=plan, method=method, replicates=200
    )
    assert has_mean(
        pa.forecast(rates, 3, **options, **QUIET).sizes[:, -1], 300 * (exp(-0.1) * 1.3) ** 3
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_harvest_takes_what_there_is_and_keeps_above_its_floor(method):
    still = pa.assume(PLAIN, death=0, birth=0)
    options = dict(ages=np.ones(100), method=method, replicates=3)
    future = pa.forecast(still, 5, actions=[Harvest(30, above=25)], **options, **QUIET)
    assert future.sizes[0, ::10].tolist() == [100, 70, 40, 25, 25, 25]
    assert future.harvested.tolist() == [75] * 3 and future.probability_below(26) == 1
    assert any("too few on 60.0% of its occasions" in note for note in future.notes)


def test_the_greatest_sustained_yield_is_at_half_of_the_growth_rate():
    """Logistic growth at r = 0.8 yields r K / 4 at an effort of r / 2."""
    model = Model(Rate() + Rate(density=Ages()), Rate())
    rates = pa.assume(model, death=[0.2, 0.8], birth=1, K=1e6)
    efforts, found = np.array([0.3, 0.4, 0.5]), []
    for effort in efforts:  # each starts from the size that theory gives it, just before a harvest
        start = pd.DataFrame(dict(age=[1], count=1e6 * (1 - effort / 0.8) * exp(effort / 20)))
        plan = [Harvest(share=-np.expm1(-effort / 10), every=0.1)]
        future = pa.forecast(rates, 3, initial=start, actions=plan, replicates=4, **QUIET)
        found.append(future.harvested.mean() / 3)
    assert_allclose(found, 1e6 * efforts * (1 - efforts / 0.8), rtol=0.005)


def test_crowding_answers_a_harvest_alike_by_both_methods():
    model = Model(Rate(effects="density"), Rate([1, inf]))
    rates = pa.assume(
        model, death=0.1, birth=1.2, effects={"death": {"density": 1.2}}, K=500, **SEXES
    )
    plan = [Harvest(share=0.2, at=0.7, ages=Ages(1)), Harvest(10, where={"sex": "M"})]
    ours, theirs = (
        pa.forecast(rates, 6, initial=COUPLES, actions=plan, method=m, replicates=400, **QUIET)
        for m in METHODS
    )
    for a, b in ((ours.sizes[:, -1], theirs.sizes[:, -1]), (ours.harvested, theirs.harvested)):
        assert abs(a.mean() - b.mean()) < 4 * np.sqrt((a.var() + b.var()) / 400)
        assert abs(a.std() / b.std() - 1) < 4 / 400**0.5


def test_releases_go_on_after_the_simulator_has_grown_its_tables():
    rates = pa.assume(Model(Rate(by="sex"), Rate()), death=[1, 1], birth=2, **SEXES)
    options = dict(
        initial=COUPLES, actions=[Release(COUPLES[1:])], where={"sex": "F"}, replicates=40
    )
    assert has_mean(pa.forecast(rates, 20, **options, **QUIET).sizes[:, -1], 200)


def test_a_simulated_history_shows_what_was_done():
    plan = [
        Harvest(5, at=0.5, where={"line": "b"}),
        Release(pd.DataFrame(dict(age=[4], line="b", count=7)), at=0.25),
    ]
    lines = dict(traits={"line": {"a": 0.5, "b": 0.5}}, inherited="line")
    history = pa.simulate(
        PLAIN, death=0.2, birth=0.5, **lines, initial=200, horizon=4, actions=plan, rng=0
    )
    rows = history.to_frame()
    taken, released = rows[rows.cause == "harvest"], rows[rows.entry > rows.birth]
    assert_allclose(np.sort(taken.death), np.repeat([0.5, 1.5, 2.5, 3.5], 5))
    assert set(taken.line) == set(released.line) == {"b"} and len(released) == 28
    assert_allclose(released.entry - released.birth, 4)
    assert rows.mother.isin(released.index).any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("pulse", [None, 0.5])
def test_nobody_is_born_without_a_mate(method, pulse):
    rates = pa.assume(Model(Rate(), Rate(pulse=pulse)), death=0, birth=0.5, **SEXES)
    options = dict(initial=COUPLES[:1], method=method, replicates=5, **QUIET)
    late = [Release(COUPLES[1:].assign(count=1), at=1.01, every=inf)]
    sizes = pa.forecast(rates, 2, mates={"sex": "M"}, actions=late, **options).sizes
    assert (sizes[:, :26] == 200).all() and (sizes[:, -1] > 250).all()
    with pytest.warns(pa.FragileWarning, match="In 5 of the 5 futures.*after the last male"):
        pa.forecast(rates, 2, **options)


@pytest.mark.parametrize("method", METHODS)
def test_plans_meet_the_same_years_on_any_number_of_workers(method):
    model = Model(Rate(effects="random(year)"), Rate())
    rates = pa.assume(model, death=0.2, birth=0.25, effects={"death": {"random(year)": 0.6}})
    plans = {
        "none": [],
        "same": [],
        "take": [Harvest(share=0.02, at=0.3)],
        "feed": [Scale("death", 0.9, during=(1, 4))],
    }
    options = dict(ages=np.ones(3000), method=method, replicates=60, below=2000, **QUIET)
    found = pa.compare_plans(rates, 5, plans, **options)
    table = found.table()
    sizes = {name: each.sizes[:, -1] for name, each in found.forecasts.items()}
    assert_array_equal(sizes["none"], sizes["same"])
    assert (table.gain[2:] > 10).all() and table.p_below["none"] == found.forecasts[
        "none"
    ].probability_below(2000)
    assert (
        abs(table.difference["take"] - (0.98**5 - 1) * sizes["none"].mean())
        < 4 * table.error["take"]
    )
    assert pa.compare_plans(rates, 5, plans, **options, n_jobs=2).table().equals(table)
    assert len(found.plot().lines) == 5 and "&lt;" not in repr(found)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: Harvest(), "either a count or a share"),
        (lambda: Harvest(share=1.5), "share must lie between 0 and 1"),
        (lambda: Harvest(0.2), "For a fraction, write share="),
        (lambda: Harvest(1, during=(5, 2)), "during"),
        (lambda: Harvest(1, where={"sex": "X"}), "nobody has sex = 'X'"),
        (lambda: Harvest(1, where={"horns": "long"}), "no trait called 'horns'"),
        (lambda: Scale("death", -1), "factor"),
        (lambda: Scale("death", 2, cause="guns"), "no rate for the cause 'guns'"),
        (lambda: Scale("departure", 2), "needs a model with a departure rate"),
        (lambda: Release(COUPLES.assign(count=-1)), "row 0 of a Release"),
        (lambda: Release(COUPLES.assign(sex="X")), "no known level"),
        (lambda: "cull", "actions must be a list"),
    ],
)
def test_a_mistaken_action_is_refused_by_name(action, words):
    with pytest.raises(ValueError, match=words):
        pa.forecast(PAIRS, 5, initial=COUPLES, actions=[action()], replicates=2)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (Harvest(1, at=7), "wholly outside"),
        (Scale("death", 2, during=(2030, 2040)), "wholly outside"),
        (Release(COUPLES, during=(-5, 0)), "wholly outside"),
        (Scale("death", 2, ages=Ages(50)), "nobody can reach those ages"),
        (Scale("birth", 2, where={"sex": "M"}), "nobody who has that rate"),
        (Harvest(1, ages=Ages(1.2, 1.4), during=(0, 1)), "never found anyone"),
    ],
    ids=repr,
)
def test_an_idle_action_is_named_in_a_warning(action, words):
    with pytest.warns(pa.FragileWarning, match=words) as caught:
        pa.forecast(PAIRS, 5, initial=COUPLES, actions=[action], replicates=2)
    assert repr(action) in str(caught[0].message)


def test_actions_display_as_sentences():
    lambs = Harvest(30, at=0.1, ages=Ages(0, 1), above=200)
    assert (
        repr(lambs)
        == "Take 30 of those aged 0 to 1 at 0.1 and each year after, leaving at least 200 in all."
    )
    assert (
        repr(Scale("death", 0.7, where={"sex": "F"}))
        == "Multiply the death rate of those with sex=F by 0.7."
    )
    assert repr(Release(COUPLES, at=2030, every=inf)) == "Release 400 aged 2 at 2030."


def test_cohorts_can_be_harvested_to_the_last():
    """A quota far above the growth empties every future, in steps that crowding keeps short."""
    model = pa.Model(pa.Rate(effects="age + density"), pa.Rate([1, np.inf]))
    effects = {"death": {"age": 0.1, "density": 0.3}}
    rates = pa.assume(model, death=0.1, birth=0.3, effects=effects, K=100)
    start = pd.DataFrame({"age": [0], "width": 7.3, "count": 97})
    plan = dict(actions=[pa.Harvest(41, at=0.8)], method="cohorts", replicates=20, rng=0)
    assert not pa.forecast(rates, 10, initial=start, **plan).sizes[:, -1].any()


def test_plans_say_when_a_few_futures_sway_the_difference():
    """One year in a hundred has a birth rate over 6, which multiplies the size by 150."""

    def notes(sd):
        model = pa.Model(pa.Rate(), pa.Rate(effects="random(year)"))
        rates = pa.assume(model, death=1, birth=1, effects={"birth": {"random(year)": sd}})
        start = dict(ages=np.ones(1000), method="cohorts", rng=0, progress=False)
        return " ".join(pa.compare_plans(rates, 1, {"none": []}, **start).notes)

    assert "A few futures" in notes(0.8) and "A few futures" not in notes(0.01)
