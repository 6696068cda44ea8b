"""Slips that are natural on a first day with field records. None may pass in silence."""

import warnings
from math import inf, log

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import popage_nb as pa
from popage_nb import Model, Rate

QUIET = dict(rng=0, progress=False)


def before_breeding():
    """Four in five live a year, and one in two has a daughter who lives to the next census."""
    rows = pd.DataFrame(dict(year=2000, age=1, survived=[1, 1, 1, 1, 0] * 40, young=[0, 1] * 100))
    return pa.read_years(rows, **{role: role for role in rows}, daughters=1)


def test_recruits_give_the_matrix_model_of_a_census_before_breeding():
    fit = pa.fit(Model(Rate([1, inf]), Rate([1, inf], pulse=0)), before_breeding())
    with pytest.warns(pa.FragileWarning, match="only if the births count just those who lived"):
        growth = pa.life_summary(fit).estimate.growth_rate
    assert_allclose(growth, log(0.8 + 0.5), rtol=1e-5)


@pytest.mark.parametrize("effects", [None, "age"])
@pytest.mark.parametrize("route", [pa.life_summary, pa.sensitivity, pa.forecast])
def test_the_young_are_not_given_their_elders_death_rate_in_silence(route, effects):
    frame = before_breeding().to_frame().assign(age=[1] * 100 + [2] * 100)
    rows = pa.read_years(
        frame, year="year", age="age", survived="survived", young="young", daughters=1
    )
    fit = pa.fit(Model(Rate(effects=effects), Rate([1, inf], pulse=0)), rows)
    options = dict(horizon=4, replicates=5, **QUIET) if route is pa.forecast else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        route(fit, **options)
    assert sum("Nobody was seen before age 1," in str(each.message) for each in caught) == 1


def cohort_in_weather(seed):
    """A fit to 20,000 lives over six years, with the slope 0.5 on the weather."""
    weather = pd.DataFrame({"cold": [-2.0, -1, 0, 0, 1, 2]})
    model = Model(Rate(effects="cold"))
    rates = dict(death=0.05, effects={"death": {"cold": 0.5}}, environment=weather)
    lives = pa.simulate(model, **rates, initial=20_000, horizon=6, rng=seed)
    return pa.fit(model, lives, environment=weather), weather.cold


def test_known_rates_take_the_past_for_the_climate():
    """Among a billion, log survival is a sum of 10 yearly rates that are drawn from the 6 seen."""
    fit, cold = cohort_in_weather(0)
    yearly = fit.death[0] * np.exp(fit.effects("death").estimate.cold * cold)
    start = dict(initial=pd.DataFrame(dict(age=[0], count=1e9)), replicates=800, **QUIET)
    with pytest.warns(pa.FragileWarning, match="nobody is born"):
        known, doubted = (pa.forecast(fit, 10, known_rates=k, **start) for k in (True, False))
    lost, sd = -np.log(known.sizes[:, -1] / 1e9), np.sqrt(10 * yearly.var(ddof=0))
    assert abs(lost.mean() - 10 * yearly.mean()) < 4 * sd / np.sqrt(800)
    assert abs(lost.std() / sd - 1) < 4 / np.sqrt(1600)
    said = [any("climate is in doubt" in note for note in each.notes) for each in (known, doubted)]
    assert said == [False, True]


def test_a_forecast_repeats_the_doubts_of_its_fit():
    yearly = Model(Rate(effects="random(year)"))
    whole = pa.simulate(
        yearly, death=0.1, effects={"death": {"random(year)": 0.7}}, initial=3000, horizon=8, rng=0
    )
    rows = pd.DataFrame(dict(birth=[*whole.birth, 5], death=[*whole.death, 1]))
    lives = pa.read_history(rows, start=0, end=8, errors="drop")
    with pytest.warns(pa.FragileWarning, match="nobody is born"):
        notes = " ".join(pa.forecast(pa.fit(Model(Rate()), lives), 1, replicates=2, **QUIET).notes)
    assert "Dropped 1 row" in notes and "vary from year to year" in notes


def test_a_scenario_that_stops_short_is_refused_in_the_words_of_a_forecast():
    with pytest.raises(
        ValueError, match="covers the times 6 to 8, but the forecast runs from 6 to 16"
    ):
        pa.forecast(cohort_in_weather(0)[0], 10, environment=pd.DataFrame({"cold": 0.0}, [6, 7]))


@pytest.mark.parametrize("horizon", [4, 7, 20, 25, 27, 30.5])
def test_a_printed_forecast_ends_at_its_horizon(horizon):
    rates = pa.assume(Model(Rate(), Rate(pulse=0)), death=0.2, birth=0.2)
    future = pa.forecast(rates, horizon, ages=np.ones(50), start=2000, replicates=2, **QUIET)
    times = [float(line.split()[0]) for line in str(future).splitlines() if line.startswith("20")]
    assert times[0] == 2000 and times[-1] == 2000 + horizon and len(set(times)) == len(times)


def test_a_year_given_as_the_horizon_draws_a_warning():
    rates = pa.assume(Model(Rate(), Rate()), death=0.01, birth=0.001)
    with pytest.warns(pa.FragileWarning, match="runs to the year 4075. To stop at 2050, give 25"):
        pa.forecast(rates, 2050, ages=[1], start=2025, replicates=1, **QUIET)
    with warnings.catch_warnings(action="error"):
        pa.forecast(rates, 25, ages=[1], start=2025, replicates=1, **QUIET)


def test_a_whole_year_finds_the_pyramid_of_its_new_years_day():
    rows = pd.DataFrame(dict(birth=["2020-05-01"] * 40, death=["2023-03-03"] * 10 + [None] * 30))
    lives = pa.read_history(rows, start="2021-01-01", end="2025-01-01")
    with pytest.warns(pa.FragileWarning, match="nobody is born"):
        future = pa.forecast(pa.fit(Model(Rate()), lives), 5, edges=[0, inf], replicates=9, **QUIET)
    assert future.pyramid(2025).to_numpy().tolist() == [[30, 30, 30]]
    assert future.pyramid(2030).equals(future.pyramid())
    with pytest.raises(ValueError, match="outside the window"):
        future.pyramid(2024.9)


@pytest.mark.parametrize(
    "slip",
    [
        lambda: pa.Harvest(15, at="2030-10-15"),
        lambda: pa.Harvest(15, at=pd.Timestamp("2030-10-15")),
        lambda: pa.Scale("death", 0.5, during=("2030-01-01", "2040-01-01")),
        lambda: Rate(periods=pd.to_datetime(["2000", "2010"])),
        lambda: pa.History([0], [1], start=0, end=2).size("2020-01-01"),
    ],
)
def test_a_date_in_place_of_a_time_is_told_how_to_be_one(slip):
    with pytest.raises(ValueError, match="Write a date in years"):
        slip()


def test_none_leaves_an_end_of_an_action_open():
    assert repr(pa.Harvest(1, during=(2030, None))) == repr(pa.Harvest(1, during=(2030, inf)))


@pytest.mark.parametrize(("blanks", "warned"), [(1, False), (10, True)])
def test_many_blank_sexes_draw_a_warning(blanks, warned):
    rows = pd.DataFrame(dict(birth=0.5, death=1.5, sex=[None] * blanks + ["F"] * 100))
    with warnings.catch_warnings(record=True, action="always") as caught:
        lives = pa.read_history(rows, fertile=("sex", "F"), start=0, end=2)
    assert any("Taken as not fertile" in note for note in lives.notes)
    assert any("growth will be understated" in str(each.message) for each in caught) == warned


def test_a_cause_with_a_stray_full_stop_draws_a_note():
    rows = pd.DataFrame(dict(birth=0.5, death=1.5, cause=["shot", "shot.", "old"]))
    notes = pa.read_history(rows, cause="cause", start=0, end=2).notes
    assert any("kept apart: 'shot' and 'shot.'" in note for note in notes)
