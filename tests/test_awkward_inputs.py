"""Totals, flags, workbooks' codes, other libraries' tables, and messages that name the cause."""

import os
import subprocess
import sys
import warnings
import zipfile
from datetime import timedelta
from math import inf

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import popage_nb as pa
from popage_nb import Model, Rate

HERD = pd.DataFrame(dict(pen=list("aabbcc"), birth=np.arange(6) / 10, death=np.arange(6) + 1.5))


def saved_as(form, frame, folder):
    if form == "frame":
        return frame
    if form == "xlsx":
        frame.to_excel(folder / "herd.xlsx", index=False)
        return folder / "herd.xlsx"
    frame.to_csv(folder / "herd.txt", index=False, sep=form)
    return folder / "herd.txt"


@pytest.mark.parametrize("form", ["frame", "xlsx", ",", "\t", " "])
@pytest.mark.parametrize("place, word", [(0, "Total"), (2, "Subtotal:"), (4, "TOTAL"), (6, "sum")])
def test_totals_are_found_wherever_they_stand(tmp_path, form, place, word):
    total = pd.DataFrame(dict(pen=[word], birth=1.5, death=24))
    source = saved_as(form, pd.concat([HERD[:place], total, HERD[place:]]), tmp_path)
    with pytest.raises(ValueError, match="1 row with totals"):
        pa.read_history(source)
    herd = pa.read_history(source, traits="pen", errors="drop", start=0)
    assert_array_equal(herd.death, HERD.death)
    assert len(pa.fit(Model(Rate(by="pen")), herd).params) == 3


def test_totals_in_an_index_are_found_and_a_common_label_is_not_one():
    summed = HERD[["birth", "death"]].copy()
    summed.loc["Total"] = summed.sum()
    assert len(pa.read_history(summed, errors="drop")) == 6
    with pytest.warns(UserWarning, match="read as individuals"):
        assert len(pa.read_history(HERD.assign(pen=["total", "partial"] * 3))) == 6


def test_a_total_that_was_left_out_of_a_table_is_no_level():
    cells = pd.DataFrame(
        dict(age=0, sex=["F", "Total", "M"], deaths=[1, 4, 3], exposure=[10, 20, 10])
    )
    table = pa.read_exposures(cells, age="age", deaths="deaths", exposure="exposure", traits="sex")
    assert_allclose(pa.fit(Model(Rate(by="sex")), table).death, [0.1, 0.3])
    assert_allclose(pa.fit(Model(Rate(effects="sex")), table).params, [0.1, np.log(3)])


def test_flags_in_the_column_of_deaths_point_to_event():
    table = pd.DataFrame(dict(birth=0, exit=np.linspace(1.5, 9, 8), death=[0, 1] * 4))
    with pytest.warns(UserWarning, match="event='death'"):
        pa.read_history(table, exit="exit")
    for flags in ([True, False] * 4, ["yes", "no"] * 4):
        with pytest.raises(ValueError, match="event='death'"):
            pa.read_history(table.assign(death=flags), exit="exit")
    assert np.isfinite(pa.read_history(table, exit="exit", event="death").death).sum() == 4


@pytest.mark.parametrize("options", [{}, {"event": "died"}])
def test_a_death_repeated_on_each_spell_draws_no_false_note(options):
    spells = pd.DataFrame(
        dict(id="a", birth=0, entry=[0, 3.5], exit=[2.5, 6.5], death=6.5, died=[0, 1])
    )

    def doubts(table):
        lives = pa.read_history(table, id="id", entry="entry", exit="exit", start=0, **options)
        return [note for note in lives.notes if "believed" in note]

    assert not doubts(spells)
    assert doubts(spells.assign(id=["a", "b"]))  # now the first one's death really is lost


@pytest.mark.parametrize(
    "ages, lower",
    [
        (["12-", "13", "14", "15+"], 12),
        (["12 and under", "13", "14", "15-"], 0),
        (["≤12", "13", "14", "15"], 0),
    ],
)
def test_an_open_first_group(ages, lower):
    cells = pd.DataFrame(dict(age=ages, deaths=[1, 2, 3, 4], exposure=100))
    table = pa.read_exposures(cells, age="age", deaths="deaths", exposure="exposure")
    assert_allclose(pa.fit(Model(Rate([lower, 13, 15, inf])), table).death, [0.01, 0.025, 0.04])


@pytest.mark.parametrize("number", [27, 31, 36, 50, 58])
def test_east_asian_date_formats_are_dates(tmp_path, number):
    book = openpyxl.Workbook()
    for row in [["birth", "death"], [36526, 36526 + 1461]]:
        book.active.append(row)
    for cell in book.active[2]:
        cell.number_format = "mm-dd-yy"
        cell._style.numFmtId = number
    book.save(tmp_path / "book.xlsx")
    lives = pa.read_history(tmp_path / "book.xlsx")
    assert (lives.birth[0], lives.death[0]) == (2000, 2004)


def test_a_workbook_s_escapes_are_characters(tmp_path):
    written = {"a": "F_x000D_", "b": "_x00C5_sa", "c": "_x005F_x000D_"}
    with (
        zipfile.ZipFile(saved_as("xlsx", HERD, tmp_path)) as old,
        zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode()
            for label, escaped in written.items():
                text = text.replace(f"<t>{label}</t>", f"<t>{escaped}</t>")
            new.writestr(name, text)
    pens = pa.read_history(tmp_path / "new.xlsx", traits="pen").traits.pen
    assert list(pens[::2]) == ["F", "Åsa", "_x000D_"]


@pytest.mark.parametrize("library", [pl.DataFrame, pl.LazyFrame, pyarrow.table])
def test_other_libraries_tables_are_read_as_pandas_is(library):
    herd = pa.read_history(library(HERD.to_dict("list")), traits="pen", start=0)
    assert herd.to_frame().equals(pa.read_history(HERD, traits="pen", start=0).to_frame())
    food = dict(time=range(7), food=[0, 1, 0, 2, 1, 0, 1])
    model = Model(Rate(effects="food"))
    fit = pa.fit(model, herd, environment=library({k: list(v) for k, v in food.items()}))
    wanted = pa.fit(model, herd, environment=pd.DataFrame(food).set_index("time"))
    assert_allclose(fit.params, wanted.params)
    assert_allclose(fit.predict("death", library({"food": [0]})).rate, fit.death)


@pytest.mark.parametrize("dtype", [object, "duration[s][pyarrow]", "timedelta64[ns]"])
def test_durations_may_be_any_kind_of_time_span(dtype):
    spans = pd.Series([timedelta(days=1461), timedelta(days=730.5)], dtype=dtype)
    table = pd.DataFrame(dict(birth=pd.Timestamp("2000-01-01"), watched=spans, died=1))
    assert_allclose(pa.read_history(table, duration="watched", event="died").death, [2004, 2002])


def test_a_census_too_large_for_its_model_is_refused_by_name():
    cells = pd.MultiIndex.from_product([range(30), range(90), list("abcdefghijklmnopqrst")])
    counts = cells.to_frame(index=False, name=["year", "age", "g"]).assign(n=100)
    census = pa.read_census(counts, time="year", age="age", count="n", traits="g")
    with pytest.raises(ValueError, match="20 groups.*limit of 25,000,000"):
        pa.fit(Model(Rate(range(0, 91, 2), by="g")), census)


@pytest.mark.parametrize(
    "edges, unit", [([0, 1, 5, inf], 365), ([0, 1, 10], 365), ([0, 365, 1825], 1)]
)
def test_ages_and_classes_in_different_units_draw_a_hint(edges, unit):
    lives = pa.History(np.zeros(6), HERD.death * unit + 0.1, start=0, end=7 * unit)
    with warnings.catch_warnings(record=True, action="always") as caught:
        pa.fit(Model(Rate(edges)), lives)
    assert any("same units" in str(warning.message) for warning in caught)


def test_times_are_shown_as_dates_if_the_file_had_dates(tmp_path):
    table = pd.DataFrame(dict(birth=["2020-03-05", "2021-01-01"], death=["2023-01-01", None]))
    pa.read_history(table).to_csv(tmp_path / "saved.csv")
    for lives in pa.read_history(table), pa.read_history(tmp_path / "saved.csv"):
        assert "from 2020-03-05 to 2023-01-01" in repr(lives)
        assert any(note.endswith("last recorded time, 2023-01-01.") for note in lives.notes)
    future = pa.forecast(pa.fit(Model(Rate()), lives), 1, replicates=2, progress=False)
    assert "2023-01-01" in repr(future) and "2023.0" not in repr(future)
    with pytest.raises(ValueError, match="run from 2020-03-05 to 2023-01-01"):
        pa.read_history(table, start="2024-01-01")


def test_it_runs_with_the_compiler_switched_off():
    program = """
import popage_nb as pa
model = pa.Model(pa.Rate(effects="age + density"), pa.Rate())
effects = {"death": {"age": 0.1, "density": 0.2}}
lives = pa.simulate(model, death=0.3, birth=0.5, effects=effects, initial=60, horizon=3, rng=0)
print(*pa.fit(model, lives).params)
"""
    found = [
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | switch).split()
        for switch in ({"NUMBA_DISABLE_JIT": "1"}, {})
    ]
    assert_allclose(*np.array(found, float), rtol=1e-6)
