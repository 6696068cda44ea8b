"""Tables that could be misread in silence. Each message's own advice is followed too."""

import warnings
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import popage_nb as pa

nan = np.nan
DAY = 1 / 365.25


def biases(history):
    return " ".join(note for note in history.notes if "bias" in note)


def years(*day):
    return 2000 + (date(*day) - date(2000, 1, 1)).days / 365.25


def events(history, model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pa.FragileWarning)
        return pa.fit(model, history).table()["events"].tolist()


@pytest.mark.parametrize("origin", [0, 1990])
def test_the_note_on_whole_years_survives_the_default_window(origin, tmp_path):
    history = pa.read_history(pd.DataFrame({"birth": [0, 1, 0], "death": [4, 4, 0]}) + origin)
    (note,) = [note for note in history.notes if note.startswith("All times are whole numbers")]
    assert "bias" in note and "2 of the 4 events" in note
    history.to_csv(tmp_path / "saved.csv")
    assert pa.read_history(tmp_path / "saved.csv").notes == history.notes


@pytest.mark.parametrize(
    "row",
    ["15-Feb-99,15-Feb-05", "15.02.99,15.02.05", "2/15/99,2/15/05 0:00", "15FEB99,2005-02-15"],
)
def test_two_digit_years_follow_first_year(read, row):
    with pytest.raises(ValueError, match="first_year=1950"):
        read(f"birth,death\n{row}\n")
    history = read(f"birth,death\n{row}\n", first_year=1950)
    assert_allclose(
        [*history.birth, *history.death], [years(1999, 2, 15), years(2005, 2, 15)], 1e-14
    )
    assert "1950 to 2049" in history.notes[0]


def test_the_limits_of_first_year(read):
    history = read("birth,death\n1 Jan 50,31 Dec 49\n", first_year=1950)
    assert_allclose(
        [*history.birth, *history.death], [years(1950, 1, 1), years(2049, 12, 31)], 1e-14
    )
    with pytest.raises(ValueError, match="dayfirst"):
        read("birth,death\n01.02.99,03.04.05\n", first_year=1950)
    with pytest.raises(ValueError, match="first_year is for dates"):
        read("birth,death\n95,99\n", first_year=1950)
    for bad in (50, "1950", True, 1950.5):
        with pytest.raises(ValueError, match="first_year must"):
            read("birth,death\n1 Jan 50,\n", first_year=bad)


@pytest.mark.parametrize("cell", ["25 Mar 0045", "March 25 0045", "0045-03-25 12:00 am"])
def test_an_ancient_year_is_as_written(read, cell):
    assert_allclose(read(f"birth,death\n{cell},\n", end=100).birth, years(45, 3, 25))


def test_a_death_and_an_exit_that_disagree(read):
    text = "birth,death,seen,status\n1990,1996.5,1993,dead\n1990,1995,1995,alive\n"
    plain = read(text, exit="seen")
    assert "death comes after the exit in 1 row (2). The exit was believed" in biases(plain)
    assert events(plain, pa.Model(pa.Rate())) == [1]
    assert events(read(text.replace("1993", ""), exit="seen"), pa.Model(pa.Rate())) == [2]
    assert "death was believed" in biases(read("birth,death,exit\n0,1.5,2\n", exit="exit"))

    flagged = read(text, exit="seen", event="status")
    assert "in 2 rows (2, 3). The exit and status were believed" in biases(flagged)
    assert_array_equal(flagged.death, [1993, nan])


def test_a_column_of_deaths_beside_a_status(read):
    options = {"exit": "left", "event": ("status", "dead"), "start": 0, "end": 9}
    history = read("birth,death,left,status\n0,1.5,,dead\n0,2,2,dead\n0,,3,sold\n", **options)
    assert_array_equal([history.death, history.exit], [[1.5, 2, nan], [nan, nan, 3]])
    assert not biases(history)
    causes = read("birth,death,left,status\n0,wolf,1.5,dead\n", **options)
    assert causes.death[0] == 1.5 and "does not read as times" in causes.notes[0]


def test_undated_rows_are_counted_by_status(read):
    text = "birth,exit,status\n0,4.5,Died\n0,,Released\n0,,Released\n0,,Alive\n"
    options = {"exit": "exit", "event": ("status", "Died")}
    assert "'Released' (2 rows), 'Alive' (1 row)" in biases(read(text, **options))
    assert not biases(read(text.replace(",,Released", ",2,Released"), **options))


def test_survivors_older_than_all_the_dead():
    frame = pd.DataFrame({"birth": 0, "death": [*np.linspace(1, 15, 30), *[nan] * 10]})
    with pytest.warns(pa.FragileWarning, match=r"10 of those .* older than anyone who died \(15\)"):
        assert "older than anyone" in biases(pa.read_history(frame, end=60))
    assert not biases(pa.read_history(frame, end=16))  # a cohort study that simply ended
    assert not biases(
        pa.read_history(frame.assign(exit=frame.death.fillna(9)), exit="exit", end=60)
    )


def test_honest_survivors_seldom_draw_a_warning():
    # At one in a thousand, 3 or more alarms in 200 has a chance of about 0.001.
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(200):
        birth = rng.uniform(0, 20, 100)
        frame = pd.DataFrame({"birth": birth, "death": birth + rng.exponential(8, 100)})
        alarms += bool(biases(pa.read_history(frame, start=0, end=20)))
    assert alarms < 3


def test_a_note_says_which_value_is_a_death(read):
    text = "birth,exit,censored\n0,1.5,yes\n0,2,no\n0,3,no\n"
    with pytest.warns(pa.FragileWarning, match=r"event=\('censored', 'no'\)"):
        assert "opposite" in biases(read(text, exit="exit", event="censored"))
    mended = read(text, exit="exit", event=("censored", "no"))
    assert_array_equal(mended.death, [nan, 2, 3])
    assert not biases(mended)
    died = read(text.replace("censored", "died"), exit="exit", event="died")
    assert died.notes[0] == "In column 'died', 'yes' means a death (1 row), unlike 'no'."


@pytest.mark.parametrize("errors", ["raise", "drop"])
def test_ages_given_as_times(read, errors):
    text = "born,enter,exit\n1800.5,50,61\n1801.5,50,70\n1802.5,,\n"
    options = {"birth": "born", "entry": "enter", "death": "exit", "errors": errors}
    with pytest.raises(ValueError, match='clock="age"') as error:
        read(text, **options)
    assert "drop" not in str(error.value)
    assert_array_equal(read(text, clock="age", **options).death, [1861.5, 1871.5, nan])


def test_times_given_as_ages(read):
    with pytest.warns(pa.FragileWarning, match="leave out clock='age'"):
        read("birth,death\n1800.5,1861\n", clock="age")


@pytest.fixture
def studbook():
    birth = [datetime(1980, 1, 3) + timedelta(days=41 * i) for i in range(100)]
    death = [day + timedelta(days=100 + 37 * i) for i, day in enumerate(birth)]
    return pd.DataFrame({"birth": birth, "death": death})


@pytest.fixture(params=["frame", "xlsx", "%Y-%m-%d", "%d.%m.%Y", "%Y%m%d"])
def stored(request, tmp_path):
    def stored(frame):
        if request.param == "frame":
            return frame
        if request.param == "xlsx":
            frame.to_excel(tmp_path / "book", index=False, engine="openpyxl")
        else:
            frame.to_csv(tmp_path / "book", index=False, date_format=request.param)
        return tmp_path / "book"

    return stored


def test_a_placeholder_for_a_birth(studbook, stored):
    assert not biases(pa.read_history(stored(studbook), start=1980))
    studbook.loc[:1, "birth"] = datetime(1900, 1, 1)
    note = biases(pa.read_history(stored(studbook), start=1980))
    assert "2 births, is so early" in note and "missing=['1900-01-01']" in note
    for spelling in ("1900-01-01", date(1900, 1, 1), pd.Timestamp("1900")):
        mended = pa.read_history(stored(studbook), start=1980, missing=[spelling], errors="drop")
        assert len(mended) == 98 and "Dropped 2 rows with no time of birth" in biases(mended)


def test_a_placeholder_for_a_death(studbook, stored):
    studbook.loc[:5, "death"] = datetime(1999, 9, 9)
    note = biases(pa.read_history(stored(studbook), start=1980))
    assert "6 deaths, is so common" in note and "missing=['1999-09-09']" in note
    with pytest.warns(pa.FragileWarning) as caught:
        mended = pa.read_history(stored(studbook), start=1980, missing="1999-09-09")
    assert "6 rows whose date of death is listed" in str(caught[0].message)
    assert np.isnan(mended.death).tolist() == [True] * 6 + [False] * 94


def test_the_year_9999_listed_as_missing_is_alive(read):
    text = "birth,death\n1990-01-01,9999-12-31\n1990-01-01,1995-03-04\n"
    history = read(text, missing="9999-12-31")
    assert np.isnan(history.death[0]) and not biases(history)


@pytest.mark.parametrize("age", [1, 2, 3, 4, 5, 60])
@pytest.mark.parametrize("year", [1897, 2011, 2012, 2013, 2014])
def test_a_death_on_a_birthday_has_the_new_age(read, year, age):
    rows = "".join(f"{year}-05-20,{year + age}-05-{day}\n" for day in (19, 20))
    history = read(f"birth,death\n{rows}{year}-05-20,\n", end=year + age + 1)
    assert events(history, pa.Model(pa.Rate([0, age, np.inf]))) == [1, 1]
    assert_allclose(history.birth, years(year, 5, 20), rtol=0, atol=2 * DAY)


def test_a_birthday_at_the_end_of_the_window_still_counts(read):
    history = read("birth,death\n2013-05-20,2014-05-20\n", start="2013-01-01", end="2014-05-20")
    assert history.death[0] == history.end == history.birth[0] + 1


def test_entries_and_exits_on_a_birthday(read):
    text = "id,birth,in,out,death\na,2013-05-20,2013-05-20,2014-05-20,\na,2013-05-20,2015-05-20,,\n"
    history = read(text, id="id", entry="in", exit="out", start=2013, end=2020)
    assert history.birth[0] == history.birth[1] == history.entry[0]
    assert history.exit[0] - history.birth[0] >= 1 and history.entry[1] - history.birth[1] == 2


def test_a_birth_on_the_birthday_of_the_mother(read):
    text = "id,birth,death,mother\nm,2012-05-20,,\nc,2013-05-20,2014-05-20,m\n"
    history = read(text, mother="mother", start=2013, end=2020)
    assert history.birth[1] - history.birth[0] == history.death[1] - history.birth[1] == 1


def test_where_keeps_one_species(read):
    text = "species,birth,death\nLynx,0,1.5\nOtter,?,2\nlynx,0,4\nTotal,0,7.5\n"
    assert read(text, where={"species": "lynx"}).death.tolist() == [1.5, 4]
    with pytest.raises(ValueError, match="no row has 'wolf'"):
        read(text, where={"species": "wolf"})
    with pytest.raises(ValueError, match="where must be"):
        read(text, where="lynx")


def test_where_is_refused_for_a_saved_history(read, tmp_path):
    read("birth,death\n0,1.5\n").to_csv(tmp_path / "saved.csv")
    with pytest.raises(ValueError, match="saved history"):
        pa.read_history(tmp_path / "saved.csv", where={"fertile": 1})


def test_bare_years_of_birth_beside_dates(read):
    text = "birth,death\n2000,2004-01-01\n2000,2000-03-01\n2000-02-01,2004-01-01\n"
    wanted = [2000, 2000, 2000 + 31 * DAY]
    history = read(text, start=1999)
    assert_allclose(history.birth, wanted, rtol=1e-14)
    assert "Only the year or the month is given in 2 dates" in " ".join(history.notes)
    frame = pd.DataFrame({"birth": 2000, "death": pd.to_datetime(["2004-01-01", "2000-03-01"])})
    assert_allclose(pa.read_history(frame).birth, wanted[:2], rtol=1e-14)
    with pytest.raises(ValueError, match="death before birth"):
        read("birth,death\n2000,1999-12-31\n")


def test_spells_share_a_bare_year_of_birth(read):
    text = "id,birth,in,out,death\na,2000,2000-03-01,2001-02-01,\na,2000,2002-02-01,,2004-01-01\n"
    history = read(text, id="id", entry="in", exit="out")
    first, second = (t - history.ages(t)[0] for t in (2001, 2003))
    assert 2000 < first < 2000 + 60 * DAY and second == pytest.approx(first, rel=1e-14)


def test_a_duration_in_place_of_an_exit(read):
    options = {"entry": "in", "duration": "for", "event": "died"}
    text = "birth,in,for,died\n1996-01-01,2000-01-01,2.5,1\n2004-01-01,,1,0\n"
    history = read(text, **options)
    assert_array_equal([history.death, history.exit], [[2002.5, nan], [nan, 2005]])
    ages = read("in,for,died\n60,2.5,1\n70,1,0\n", birth=None, clock="age", **options)
    assert_array_equal([ages.death, ages.exit], [[62.5, nan], [nan, 71]])
    with pytest.raises(ValueError, match="not both"):
        read(text, exit="for", **options)
    with pytest.raises(ValueError, match="death before entry"):
        read(text.replace("2.5", "-1"), **options)


def test_durations_in_days(read):
    options = {"entry": "in", "duration": "for", "event": "died"}
    frame = pd.DataFrame({"birth": ["1996-01-01"], "in": "2000-01-01", "for": 1461, "died": 1})
    with pytest.raises(ValueError, match="divide days by 365.25"):
        pa.read_history(frame, **options)
    for mended in (frame["for"] / 365.25, pd.to_timedelta(frame["for"], unit="D")):
        assert pa.read_history(frame.assign(**{"for": mended}), **options).death[0] == 2004
    with pytest.raises(ValueError, match="must be years"):
        pa.read_history(frame.assign(days=30), **options | {"duration": "days"})
    with pytest.warns(pa.FragileWarning, match="look like days"):
        read("in,for,died\n60,455,1\n", birth=None, clock="age", **options)


def test_which_notes_can_bias(read):
    text = "birth,death,sex\n0,1.5,F\n1,,\n3,2,F\n"
    notes = biases(read(text, fertile=("sex", "F"), errors="drop"))
    assert all(words in notes for words in ("not fertile", "Dropped 1 row", "That makes 1 birth"))
    assert read("birth,death\n0,1.5\n1,\n", start=0, end=2).notes == ()


def test_the_first_and_last_dates_that_a_database_can_hold(read):
    text = "birth,death\n0001-01-01,1995-02-03\n1990-01-01,\n1991-01-01,1996-02-03\n"
    assert "missing=['0001-01-01']" in biases(read(text, start=1990))
    with pytest.raises(ValueError, match="9999"):
        read(text.replace("1996-02-03", "9999-12-31 23:59:59.999"))


def test_dropping_a_row_of_totals_biases_nothing(read):
    assert not biases(read("name,birth,death\na,0,1.5\nb,0,2\nTotal,0,3.5\n", errors="drop"))
