"""An environment is read as carefully as a history."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import popage_nb as pa
from popage_nb import History, Model, Rate

FOOD = [1.5, -1, 0.5, 0, 1, -2, 0.3, 0.7]
DEATHS = np.random.default_rng(0).exponential(5, 300)


def fitted(environment, formula="food", start=0):
    lives = History(start + 0 * DEATHS, start + DEATHS, start=start, end=start + 7.9)
    return pa.fit(Model(Rate(effects=formula)), lives, environment=environment)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="error"):
        return fitted(*arguments, **options)


@pytest.mark.parametrize("blank", ["", "NA", " n/a ", ".", "-", None])
@pytest.mark.parametrize("mark", ".,")
def test_text_of_numbers_and_blanks_gives_the_clean_result(blank, mark):
    cells = [f" {x}".replace(".", mark) for x in FOOD]
    messy = pd.DataFrame({" food ": [*cells, blank], "remark": ["1", "2", "?"] * 3})
    assert_allclose(quietly(messy).params, fitted(pd.DataFrame({"food": FOOD})).params)
    with pytest.raises(ValueError, match="no value of 'food' at time 1"):
        fitted(pd.DataFrame({"food": [cells[0], blank, *cells[2:]]}))


@pytest.mark.parametrize("stray", ["?", "1.5*", "<0.1", "2O"])
def test_a_stray_cell_is_an_error_with_its_row_and_column(stray):
    food = pd.DataFrame({"food": [*FOOD[:2], stray, *FOOD[3:]]}, range(2000, 2008))
    with pytest.raises(ValueError, match="in row 2002, column 'food'"):
        fitted(food, start=2000)


def test_labels_are_trimmed_and_a_categorical_keeps_its_order():
    winter = ["mild", "hard", " mild ", "hard "] * 2
    assert fitted(pd.DataFrame({"winter": winter}), "winter").names[1] == "death: winter[T.mild]"
    stated = pd.Categorical(["mild", "hard"] * 4, ["mild", "hard"])
    assert fitted(pd.DataFrame({"winter": stated}), "winter").names[1] == "death: winter[T.hard]"


@pytest.mark.parametrize(
    "index",
    [
        [2000, 2001, 2002, 2005, 2006, 2007],
        [2000, 2001, 2004, 2007],
        pd.date_range("2000", periods=9, freq="YS").delete(4),
        pd.period_range("2000-01", periods=96, freq="M").delete(40),
    ],
)
def test_a_gap_draws_a_warning(index):
    food = pd.DataFrame({"food": np.cos(np.arange(len(index)))}, index)
    with pytest.warns(UserWarning, match="gap"):
        assert any("gap" in note for note in fitted(food, start=2000).notes)


@pytest.mark.parametrize(
    "index",
    [
        [2000, 2002.5, 2007],
        [1990, *range(2000, 2008)],  # the gap is before the data
        pd.date_range("2000", periods=96, freq="MS"),
        [year + part for year in range(2000, 2009) for part in (0, 0.25, 0.5)],
    ],
)
def test_rows_that_are_meant_as_they_are_draw_none(index):
    quietly(pd.DataFrame({"food": np.cos(np.arange(len(index)))}, index), start=2000)


def test_a_gap_is_noticed_in_a_simulation_and_a_scenario():
    gappy = pd.DataFrame({"food": 0.0}, [0, 1, 2, 4, 5, 6, 7, 8, 9, 11, 12])
    fit = fitted(pd.DataFrame({"food": FOOD}))
    with pytest.warns(UserWarning, match="from about 10 to 11"):
        pa.forecast(fit, 4, environment=gappy, replicates=2, progress=False)
    truth = dict(death=0.1, effects={"death": {"food": 1}}, initial=5, horizon=5)
    with pytest.warns(UserWarning, match="from about 3 to 4"):
        pa.simulate(fit.model, **truth, environment=gappy)


def test_last_days_draw_a_note_on_when_each_row_holds():
    daily = pd.Series(np.cos(np.arange(3600)), pd.date_range("1999", periods=3600), name="food")
    yearly = daily.resample("YE").mean()
    with pytest.warns(UserWarning, match="1999-12-31 holds up to 2000-12-31"):
        fitted(yearly, start=2000)
    with pytest.raises(ValueError, match="covers the times 2000-12-31.*last days"):
        fitted(yearly[1:], start=2000)
    quietly(yearly.to_period(), start=2000)


def test_a_column_of_years_that_is_not_the_index_draws_a_warning():
    with pytest.warns(UserWarning, match=r"set_index\('Year'\)"):
        fitted(pd.DataFrame({"Year": range(1, 9), "food": FOOD}))
