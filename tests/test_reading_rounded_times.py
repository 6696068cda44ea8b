"""Times known only to an interval, on their way into and out of files."""

import csv
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import popage_nb as pa
from popage_nb.data.history import records_of
from popage_nb.observations.kinds import observe, same_data

DEATHS = pa.Model(death=pa.Rate([0, 2, np.inf]))


def in_whole_years(**options):
    rng = np.random.default_rng(1)
    birth = rng.uniform(0, 10, 200)
    death = birth + rng.exponential(3, 200)
    death = np.where(death < 12, np.floor(death), np.nan)
    return pa.History(np.floor(birth), death, start=0, end=12, **options)


@pytest.mark.parametrize(
    "options",
    [
        dict(resolution=0),
        dict(resolution=1, season=(0.2, 0.35)),
        dict(resolution={"birth": np.tile([1, 0.1], 100), "death": 1}, traits={"birth": [1] * 200}),
    ],
)
def test_saving_and_pickling_keep_the_intervals(tmp_path, options):
    history = in_whole_years(**options)
    history.to_csv(path := tmp_path / "saved.csv")
    assert path.read_text().startswith("# popage_nb history,2\n")
    for again in (pa.read_history(path), pickle.loads(pickle.dumps(history))):
        assert same_data(observe(again), observe(history)) and again.notes == history.notes
        assert np.array_equal(pa.fit(DEATHS, again).params, pa.fit(DEATHS, history).params)


def test_a_lost_resolution_is_noticed(tmp_path):
    in_whole_years(resolution=1).to_csv(path := tmp_path / "saved.csv")
    path.write_text(path.read_text().replace("# resolution of death,1.0\n", ""))
    with pytest.raises(ValueError, match="damaged"):
        pa.read_history(path)


def test_another_resolution_or_season_is_another_history():
    for options in ({}, dict(resolution=0.5), dict(resolution=1, season=0)):
        assert not same_data(
            observe(in_whole_years(resolution=1)), observe(in_whole_years(**options))
        )


def widths(history, role):
    return records_of(history).rounding.widths[role]


def read(options=None, **columns):
    return pa.read_history(pd.DataFrame(columns), **options or {})


def test_whole_years_fill_the_default_window():
    history = read(dict(resolution=1), birth=[2000, 2000, 2002], death=[2000, None, 2004])
    assert (history.start, history.end, history.death[0]) == (2000, 2005, 2000)
    assert records_of(history).born.all() and records_of(history).died.sum() == 2
    assert "3 births" in history.notes[0] and len(history.notes) == 2
    assert records_of(read(birth=[2000], death=[2004])).rounding is None


@pytest.mark.parametrize("given", ["span", [9, 1, 2, 3]])
def test_resolutions_stay_with_their_rows(given):
    options = dict(exit="last", event="died", where={"site": "a"}, errors="drop")
    history = read(
        options | dict(resolution={"last": given}),
        site=list("baaa"),
        birth=[0, 9, 0, 0],
        last=[5, 5, 5, 5],
        died=[1, 1, 1, 0],
        span=[9, 1, 2, 3],
    )
    assert widths(history, "death").tolist() == [2, 0]
    assert widths(history, "exit").tolist() == [0, 3]


@pytest.mark.parametrize("birth", ["birth", None])
def test_one_number_applies_to_ages_alone(birth):
    history = read(dict(birth=birth, clock="age", resolution=1), birth=[0, 0], death=[0, 3])
    assert not widths(history, "birth").any() and history.end == 4
    assert records_of(history).died.all()


@pytest.mark.parametrize(
    "cell, days",
    [("1999", 365), ("00/00/1999", 365), ("1999-06", 30), ("June 1999", 30), ("06/1999", 30)]
    + [("1999-06-00", 30), ("00.06.1999", 30), ("1999-06-20", 0)],
)
def test_a_partial_date_is_an_interval(cell, days):
    history = read(birth=["1999-06-10", "1998"], death=[cell, "2003-02-01"])
    assert widths(history, "death") * 365.25 == pytest.approx([days, 0])
    assert records_of(history).died.all()


def test_a_birth_between_two_dates():
    options = dict(birth=("a", "b"), errors="drop")
    latest = ["2000-01-10", "2000-01-01", "1999-12-31", "2000"]
    history = read(options, a="2000-01-01", b=latest, death="2004-01-01")
    assert widths(history, "birth") * 365.25 == pytest.approx([10, 0, 366])
    assert "a latest birth before the earliest: row 2" in " ".join(history.notes)


@pytest.mark.parametrize("resolution", [-1, {"wean": 1}, {"birth": [1, 1]}, {"birth": [np.nan]}])
def test_a_bad_resolution_is_refused(resolution):
    with pytest.raises(ValueError, match="resolution"):
        read(dict(resolution=resolution), birth=[0], death=[3])


def real(name):
    if "POPAGE_DATA" not in os.environ:
        pytest.skip("POPAGE_DATA is not set")
    return Path(os.environ["POPAGE_DATA"]) / name


def test_a_census_with_earliest_and_latest_births():
    path = real("basta_census.csv")
    options = dict(entry="Entry.Date", exit="Depart.Date", event=("Depart.Type", "D"), traits="Sex")
    history = pa.read_history(path, birth=("Min.Birth.Date", "Max.Birth.Date"), **options)
    with path.open() as file:
        rows = list(csv.DictReader(file))
    assert len(history) == len(rows)
    assert records_of(history).died.sum() == sum(row["Depart.Type"] == "D" for row in rows)
    unsure = sum(row["Min.Birth.Date"] < row["Max.Birth.Date"] for row in rows)
    assert np.count_nonzero(widths(history, "birth")) == unsure > 0
    model = pa.Model(death=pa.Rate([0, 1, 5, 10, np.inf], by="Sex"))
    fit = pa.fit(model, history)
    guessed = pa.fit(model, pa.read_history(path, birth="Birth.Date", **options))
    # The same deaths lie behind both, so they differ by far less than chance.
    assert (abs(fit.params - guessed.params) < 0.5 * np.sqrt(np.diag(guessed.cov))).all()


def test_whales_in_whole_years_keep_their_mothers():
    options = dict(id="animal", mother="mom", start=1976, errors="drop")
    plain = pa.read_history(real("orca.csv"), **options)
    rounded = pa.read_history(real("orca.csv"), resolution=1, **options)
    known = plain.mother >= 0
    assert known.any() and np.array_equal(rounded.mother[known], plain.mother[known])
