"""Real files against R, for those who have them in the folder named by POPAGE_DATA.

Each `*.expected.json` there holds deaths and exposure from R 4.2.2's `survival::pyears`,
cross-checked with `Epi::splitLexis`. Our classes are its `left_closed` ones.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import popage_nb as pa
from measure.experiments import swedish_errors

DATA = Path(os.environ.get("POPAGE_DATA", ""))
pytestmark = pytest.mark.skipif(
    not os.environ.get("POPAGE_DATA"), reason="set POPAGE_DATA to the folder of real data"
)
OPTIONS = {
    "orca": dict(id="animal", mother="mom", fertile=("sexF1M2", 1), start=1976, end=2025, K=1),
    "oldmort": dict(
        birth="birthdate", entry="enter", exit="exit", event="event", id="id", clock="age"
    ),
    "macaques": dict(
        exit="departure", id="id", start="1970-01-01", end="2020-01-01", errors="drop"
    ),
}


def read(name):
    return pa.read_history(DATA / f"{name}.csv", **OPTIONS[name])


def read_as_r_does(name):
    """R counts ages in days and knows no birthdays, so it is matched on dates made numbers."""
    if name != "macaques":
        return read(name)
    frame = pd.read_csv(DATA / "macaques.csv")
    for column in ("birth", "death", "departure"):
        days = (pd.to_datetime(frame[column]) - pd.Timestamp("2000")).dt.days
        frame[column] = 2000 + days / 365.25
    return pa.read_history(frame, **OPTIONS[name])


def expected(name):
    return json.loads((DATA / f"{name}.expected.json").read_text())


def classes(name, part="deaths"):
    table = pd.DataFrame(expected(name)[part]["classes"])
    return table, [*table["lo"], np.inf]


@pytest.mark.parametrize("name", OPTIONS)
def test_deaths_and_exposure(name):
    wanted, edges = classes(name)
    table = pa.fit(pa.Model(pa.Rate(edges)), read_as_r_does(name)).table()
    assert_array_equal(table["events"], wanted["deaths_left_closed"])
    assert_allclose(table["exposure"], wanted["exposure"], rtol=1e-10)
    assert_allclose(table["estimate"], wanted["rate_left_closed"], rtol=1e-8)


def test_macaques_differ_from_r_only_by_their_birthdays():
    # One was born on 2009-07-26 and died on 2010-07-26, which R makes an age of 0.9993.
    wanted, edges = classes("macaques")
    table = pa.fit(pa.Model(pa.Rate(edges)), read("macaques")).table()
    assert_array_equal(table["events"], wanted["deaths_left_closed"] + [-1, 1, 0, 0, 0, 0])
    assert_allclose(table["exposure"], wanted["exposure"], rtol=0, atol=2 * 0.75 / 365.25)


def test_orca_births_by_the_age_of_the_mother():
    wanted, edges = classes("orca", "births")
    table = pa.fit(pa.Model(pa.Rate(), pa.Rate(edges)), read("orca")).table().iloc[1:]
    assert_array_equal(table["events"], wanted["births_left_closed"])
    assert_allclose(table["exposure"], wanted["female_exposure"], rtol=1e-10)


def test_orca_sizes_and_density_weighted_exposure():
    wanted, history = expected("orca")["population"], read("orca")
    assert_array_equal(history.size(np.add(wanted["year"], 0.5)), wanted["N"])
    table = pa.fit(pa.Model(pa.Rate(classes("orca")[1], density=pa.Ages())), history).table()
    assert_allclose(table["exposure"], wanted["N_weighted_exposure"], rtol=1e-10)


def test_impossible_macaques_are_refused_or_listed():
    with pytest.raises(ValueError, match="60 rows with no time of birth"):
        pa.read_history(DATA / "macaques.csv", exit="departure")
    dropped = [int(note.split()[1]) for note in read("macaques").notes if "Dropped" in note]
    wanted = expected("macaques")["spec"]["dropped"]
    assert (dropped[0], sum(dropped[1:])) == (wanted["no_birth_date"], wanted["exit_before_birth"])


@pytest.mark.parametrize("name", OPTIONS)
def test_real_histories_survive_saving(name, tmp_path):
    history = read(name)
    history.to_csv(tmp_path / "saved.csv")
    again = pa.read_history(tmp_path / "saved.csv")
    for column, values in history.to_frame().items():
        assert_array_equal(getattr(again, column), values)
    assert again.notes == history.notes


@pytest.mark.parametrize("method", ["efficient", "paper"])
def test_a_population_simulated_by_ibmpopsim(method):
    history, example = pa.read_history(DATA / "ibmpopsim_age.csv", start=0, end=1), pa.examples.age
    table = pa.fit(example.model, history, method=method).table()
    assert history.K == 2000 and (table["std_error"] < 0.1).all()
    assert (
        abs(table["estimate"] - [*example.death, *example.birth]) < 3 * table["std_error"]
    ).all()


def test_the_swedish_census():
    where = {"sex": "women", "year": range(1970, 1981)}
    census = pa.read_census(DATA / "swepop.csv", time="year", age="age", count="pop", where=where)
    rows = pd.read_csv(DATA / "swepop.csv").query("sex == 'women' and 1970 <= year <= 1980")
    assert_array_equal(census.counts, rows.pivot(index="year", columns="age", values="pop"))
    assert census.edges.tolist() == [*range(101), np.inf]


@pytest.mark.parametrize("sex", ["women", "men"])
def test_swedish_death_rates_from_the_censuses_alone(sex):
    assert abs(swedish_errors(sex)).max() < 0.03
