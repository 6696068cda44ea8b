"""What `read_history` makes of a table's meaning. Expected values are worked by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import popage_nb as pa

nan = np.nan
SPELLS = {"id": "id", "entry": "in", "exit": "out", "event": "died", "clock": "age"}


def noted(history, words):
    return any(words in note for note in history.notes)


def deaths_and_exposure(history, edges):
    table = pa.fit(pa.Model(pa.Rate(edges)), history).table()
    return table["events"].tolist(), table["exposure"].round(9).tolist()


@pytest.mark.parametrize("blank", ["", "NA", "N/A", "NaN", ".", "-", " n/a ", "Inf"])
def test_spellings_of_no_death(read, blank):
    assert_array_equal(read(f"birth,death\n0,{blank}\n1,2.5\n").death, [nan, 2.5])


@pytest.mark.parametrize("errors", ["raise", "drop"])
@pytest.mark.parametrize("cell", ["?", "2O19", "NULL", "#N/A", "1_0", "~3", "1-2", "TRUE", "1e"])
def test_an_unreadable_death_is_never_still_alive(read, cell, errors):
    with pytest.raises(ValueError) as error:
        read(f"Title\n\nbirth,death\n0,1\n\n0,{cell}\n", errors=errors)
    assert f"{cell!r} in row 6, column 'death'" in str(error.value)


def test_more_spellings_of_missing(read):
    history = read("birth,death\n0,?\n0,-999\n0,2\n", missing=["?", -999])
    assert_array_equal(history.death, [nan, nan, 2])
    assert_array_equal(read("birth;death\n0;999,0\n0;2,5\n", missing=999).death, [nan, 2.5])
    frame = pd.DataFrame({"birth": [0, 0], "death": [-999.0, 2]})
    assert_array_equal(pa.read_history(frame, missing=-999).death, [nan, 2])


@pytest.mark.parametrize("birth, death", [("1990", "9999"), ("1990-01-01", "9999-12-31")])
def test_the_year_9999_is_not_taken_for_the_end(read, birth, death):
    text = f"birth,death\n{birth},{death}\n"
    with pytest.raises(ValueError, match="9999.*missing="):
        read(text)
    assert read(text, end=2000).size(2000) == 1


def test_impossible_rows_are_counted_or_dropped_and_listed(read):
    text = "id,birth,death,mother\na,0,9,\nb,5,4,\nc,,3,\nd,7,6,\ne,8,,a\nf,8,,b\n"
    with pytest.raises(ValueError, match=r"2 rows with a death before birth: row 3 .*'4'.* 5\."):
        read(text)
    history = read(text, mother="mother", errors="drop")
    assert history.id.tolist() == ["a", "e", "f"] and history.mother.tolist() == [-1, 0, -1]
    assert noted(history, "2 rows with a death before birth: rows 3, 5.")
    assert noted(history, "1 row with no time of birth: row 4.")
    with pytest.raises(ValueError, match="no row is left"):
        read("birth,death\n2,1\n", errors="drop")


def test_a_row_of_totals_is_not_an_individual(read):
    with pytest.raises(ValueError, match="totals.*row 4"):
        read("name,birth,death\na,1,2\nb,3,4\nTotal,4,6\n")
    frame = pd.DataFrame({"name": ["a", "b", "Total"], "birth": [1, 3, 4], "death": [2, 4, 6]})
    assert pa.read_history(frame, errors="drop").birth.tolist() == [1, 3]


def test_the_default_window_is_explained(read):
    history = read("birth,death\n-2,1.5\n-1,\n3,\n")
    assert (history.start, history.end) == (-2, 3)
    assert noted(history, "first entry, -2. That makes 2 births")
    assert noted(history, "last recorded time, 3.")
    assert not noted(read("birth,death\n-2,1.5\n", start=0, end=2), "not given")


@pytest.mark.parametrize("origin", [0, 1990])
def test_the_default_start_loses_no_death(origin):
    history = pa.read_history(pd.DataFrame({"birth": 0, "death": [0, 0.5, 2]}) + origin)
    assert (history.start, history.K) == (origin, 3)
    assert deaths_and_exposure(history, [0, 1, np.inf]) == ([2, 1], [1.5, 1])
    assert noted(history, "1 death at birth")


def test_a_table_of_ages_alone(read):
    history = read("death\n0\n0,5\n2\n", birth=None, clock="age")
    assert deaths_and_exposure(history, [0, 1, np.inf]) == ([2, 1], [1.5, 1])
    history = read("id,in,out,died\na,55,365,0\n", birth=None, **SPELLS)
    assert deaths_and_exposure(history, [0, 100, 200, 300, 365])[1] == [45, 100, 100, 65]


@pytest.mark.parametrize("birth", ["1800.1", "1800-02-03", "1600-02-03"])
def test_spells_as_ages(read, birth):
    text = f"id,birth,in,out,died\na,{birth},67,73,yes\na,{birth},62,66,no\n"
    assert deaths_and_exposure(read(text, **SPELLS), [60, 65, 70, 75]) == ([0, 0, 1], [3, 4, 3])
    with pytest.raises(ValueError, match="overlapping spells of one id: row 2"):
        read(text.replace(",67,", ",65,"), **SPELLS)


@pytest.mark.parametrize(
    "row, clock",
    [("4.1,64.1", "time"), ("1804.1,60", "age"), ("1904-05-06,1964-05-06", "time")],
)
def test_a_death_on_an_edge_is_in_the_older_class(read, row, clock):
    history = read(f"birth,death\n{row}\n{row.split(',')[0]},\n", clock=clock, end=2100)
    assert deaths_and_exposure(history, [0, 60, np.inf])[0] == [0, 1]


def test_a_newcomer_is_not_in_the_density_at_a_death(read):
    # One death in 4 years lived alone, and one in 3 lived in a pair: a + b = 1/4, a + 2b = 1/3.
    history = read("birth,death,entry\n0,2,\n0,4.5,2\n0,,3\n", entry="entry", end=5.5)
    logistic = pa.Model(pa.Rate() + pa.Rate(density=pa.Ages()))
    assert_allclose(pa.fit(logistic, history).death, [1 / 6, 1 / 12], rtol=1e-4)


@pytest.mark.parametrize("origin, unit", [(0, 1), (1990, 1), (1.7e9, 31_557_600)])
def test_any_origin_and_unit_of_time(origin, unit):
    frame = pd.DataFrame({"birth": [0, 0.5, 1], "death": [0.75, 2.5, nan]}) * unit + origin
    history = pa.read_history(frame, end=origin + 4 * unit)
    rates = pa.fit(pa.Model(pa.Rate([0, unit, np.inf])), history).death
    assert_allclose(rates * unit, [1 / 2.75, 1 / 3])


def test_whole_years_are_used_as_written_and_ties_counted(read):
    history = read("birth,death\n1980,1995\n1995,1999\n1995,\n", start=1990, end=2000)
    assert deaths_and_exposure(history, [0, np.inf]) == ([2], [5 + 4 + 5])
    assert noted(history, "3 of the 4 events are tied")


def test_events_after_the_end_do_not_count(read):
    text = "birth,death\n2000-01-01,2004-01-04\n2004-01-02,\n"
    history = read(text, start="2000-01-01", end=date(2004, 1, 1))
    assert deaths_and_exposure(history, [0, np.inf]) == ([0], [4])
    assert noted(history, "outside the window: 1 row")


def test_event_flags(read):
    options = {"exit": "out", "event": "died"}
    history = read("birth,out,died\n0,1,TRUE\n0,2,f\n0,3,1.0\n0,4,Alive\n0,,\n", **options)
    assert_array_equal(history.death, [1, nan, 3, nan, nan])
    assert_array_equal(history.exit, [nan, 2, nan, 4, nan])
    for row, message in {"0,1,2": "not a flag", "0,1,": "no event", "0,,1": "no time"}.items():
        with pytest.raises(ValueError, match=message):
            read(f"birth,out,died\n{row}\n", **options)
    history = read("birth,out,died\n0,1,1\n0,2,2\n", exit="out", event=("died", 2))
    assert_array_equal(history.death, [nan, 2])


def test_ids_are_text_and_mothers_are_found_by_id(read):
    text = "id,birth,death,mother\n0001,-1,,\n1,-1,,\n2,1,,1.0\n3,1,,0001\n4,1,,01\n"
    history = read(text, id="id", mother="mother", start=0, end=2)
    assert history.id.tolist() == ["0001", "1", "2", "3", "4"]
    assert history.mother.tolist() == [-1, -1, 1, 0, -1]
    assert noted(history, "1 birth: she is not in the table")


def test_an_accent_stored_two_ways_is_one_name(read):
    history = read("id,birth,death,mother\n\u00c5sa,0,,\nb,1,,A\u030asa\n", mother="mother")
    assert history.mother.tolist() == [-1, 0]


def test_impossible_mothers_leave_the_birth(read):
    text = "id,birth,death,mother,sex\na,0,2,,f\nb,0,,,M\nc,2,,a,\nd,3,,a,F\ne,3,,b,M\n"
    history = read(text, mother="mother", fertile=("sex", "F"))
    assert history.mother.tolist() == [-1, -1, 0, -1, -1]
    assert history.fertile.tolist() == [True, False, False, True, False]
    assert noted(history, "1 birth: she is not fertile")
    assert noted(history, "1 birth: she is not alive")
    assert history.size(3) == 4
    assert noted(history, "1 row with 'sex' blank") and noted(history, "unlike 'M'")
    with pytest.raises(ValueError, match="no row has 'female'.*'f', 'M'"):
        read(text, fertile=("sex", "female"))


def test_a_mother_with_spells_named_on_a_later_spell_of_her_child(read):
    text = "id,birth,in,out,died,mum\nm,0,1,2,0,\nm,0,3,9,0,\nc,4,0,1,0,\nc,4,2,3,1,m\n"
    assert read(text, mother="mum", **SPELLS).mother[2] == 1


def test_an_overlooked_column_is_noted(read):
    assert noted(read("birth,death,Exit\n0,,1\n0,2,\n"), "pass exit='Exit'")
    assert noted(read("ID,birth,death\na,0,1\na,0,1\n"), "pass id='ID'")


def test_markup_in_a_file_stays_text_in_html(read):
    history = read("id,birth,death,sex\n<b>a,0,1,F\n=b,0,2,<i>\n", id="id", fertile=("sex", "F"))
    assert history.id.tolist() == ["<b>a", "=b"]
    assert "&lt;i&gt;" in history._repr_html_() and "<i>" not in history._repr_html_()
    assert "<td>&lt;b&gt;a</td>" in history.to_frame()._repr_html_()


@pytest.mark.parametrize(
    "birth, death",
    [
        ("2000-01-01", "2000-03-02"),
        ("2000/1/1", "2000/3/2"),
        ("1 Jan 2000", "March 2, 2000"),
        ("01JAN2000", "02-Mar-2000"),
        ("20000101", "20000302"),
        ("2000-01-01T01:00:00+01:00", "2000-03-02 00:00:00Z"),
        ("01/01/2000", "2000-03-02 0:00"),
    ],
)
def test_spellings_of_dates(read, birth, death):
    history = read(f"birth;death\n{birth};{death}\n")
    assert_allclose([history.birth[0], history.death[0]], [2000, 2000 + 61 / 365.25], rtol=1e-15)


def test_dates_packed_into_numbers(read):
    text = "birth,death\n19960101,20080101\n20000101,\n"
    history = read(text, start=20000101, end="20040101")
    assert (history.start, history.end) == (2000, 2004)
    for slip in ("20080230", "20080000", "2008"):
        with pytest.raises(ValueError, match=f"'{slip}' in row 2, column 'death' is not a date"):
            read(text.replace("20080101", slip))
    seconds = read("birth,death\n19000000,20080101\n19500000,\n", end=20090101)
    assert (seconds.death[0], seconds.end) == (20080101, 20090101)


def test_the_order_of_day_and_month(read):
    def days(text, **options):
        history = read(f"birth,death\n02.03.1945,04.03.1945\n{text}", **options)
        return round((history.death[0] - history.birth[0]) * 365.25, 6)

    with pytest.raises(ValueError, match="dayfirst"):
        days("")
    assert days("", dayfirst=True) == days("01.01.1945,25.03.1945") == 2
    assert days("", dayfirst=False) == days("03.25.1945,") == 59
    with pytest.raises(ValueError, match="row 3.*day first.*row 4.*month first"):
        days("25.03.1945,\n03.25.1945,")
    with pytest.raises(ValueError, match="'03.25.1945' in row 3"):
        days("03.25.1945,", dayfirst=True)


@pytest.mark.parametrize("cell", ["25.03.68", "3/25/68", "25-Mar-68", "68-03-25"])
def test_two_digit_years(read, cell):
    with pytest.raises(ValueError, match="century"):
        read(f"birth,death\n{cell},\n", dayfirst=True, end=2100)


@pytest.mark.parametrize("cell", ["1999-02-30", "36000"])
def test_a_broken_date_is_not_completed(read, cell):
    with pytest.raises(ValueError, match=f"'{cell}' in row 3, column 'death'"):
        read(f"birth,death\n1990-01-01,1995-01-01\n1990-01-01,{cell}\n")


def test_clocks_are_not_mixed(read):
    with pytest.raises(ValueError, match="clock='age'"):
        read("birth,death\n1990-01-01,5\n")
    with pytest.raises(ValueError, match="not an age"):
        read("birth,death\n1990-01-01,1995-01-01\n", clock="age")
    with pytest.raises(ValueError, match="start is a date"):
        read("birth,death\n0,5\n", start="1990-01-01")
    with pytest.raises(ValueError, match="nobody is watched"):
        read("birth,death\n1990-01-01,1995-01-01\n", start=0, end=1)
    with pytest.warns(pa.FragileWarning, match="day numbers"):
        read("birth,death\n36954,40319\n")


@pytest.mark.parametrize(
    "start", ["2004-01-01", "1 Jan 2004", 2004, np.datetime64("2004"), pd.Timestamp("2004")]
)
def test_spellings_of_start(read, start):
    assert read("birth,death\n1990-01-01,2010-01-01\n", start=start).start == 2004


def test_a_typed_frame_is_read_and_left_alone():
    frame = pd.DataFrame(
        {
            "id": pd.array([3, 4, 5], "Int64"),
            "birth": pd.to_datetime(["1996-01-01", "2000-01-01", "2004-01-01"]),
            "death": pd.to_datetime(["2008-01-01 01:00", None, None]).tz_localize("Etc/GMT-1"),
            "exit": [None, date(2012, 1, 1), pd.NaT],
            "mother": [nan, 3.0, 4.0],
            "sex": pd.Categorical(["F", "F", None]),
            "able": pd.array([True, True, None], "boolean"),
        }
    )
    before = frame.copy(deep=True)
    for source, fertile in [(frame, ("sex", "F")), (frame.set_index("id"), "able")]:
        history = pa.read_history(source, exit="exit", id="id", mother="mother", fertile=fertile)
        assert history.id.tolist() == ["3", "4", "5"] and history.mother.tolist() == [-1, 0, 1]
        assert history.birth.tolist() == [1996, 2000, 2004]
        assert_array_equal([history.death, history.exit], [[2008, nan, nan], [nan, 2012, nan]])
        assert history.fertile.tolist() == [True, True, False]
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[0, "mother"] = 5.0  # still writable


def test_frames_with_nullable_numbers_and_durations():
    frame = pd.DataFrame({"birth": [1, 2], "death": pd.array([4, None], "Int64")}, index=[10, 20])
    assert_array_equal(pa.read_history(frame).death, [4, nan])
    with pytest.raises(ValueError, match="row 10"):
        pa.read_history(frame.assign(birth=5))
    frame["death"] = pd.to_timedelta([1461, None], unit="D")
    assert_array_equal(pa.read_history(frame, clock="age").death, [5, nan])
    with pytest.raises(ValueError, match="column 'death'"):
        pa.read_history(frame)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"clock": "ages"}, "clock"),
        ({"errors": "ignore"}, "errors"),
        ({"decimal": ";"}, "decimal"),
        ({"dayfirst": "no"}, "dayfirst"),
        ({"birth": None}, "clock='age'"),
        ({"event": "death"}, "exit="),
        ({"id": ["a", "b"]}, "id must be the name"),
        ({"K": 0}, "K"),
        ({"start": "01/02/2000"}, "start"),
        ({"end": nan}, "end"),
        ({"sheet": "one"}, "sheet"),
        ({"encoding": "klingon"}, "encoding"),
    ],
)
def test_bad_arguments_are_named(read, options, message):
    with pytest.raises(ValueError, match=message):
        read("birth,death\n1990,2010\n", **options)
