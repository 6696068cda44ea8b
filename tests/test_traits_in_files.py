"""Traits are read as they were meant, and saved without loss."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import popage_nb as pa

# Typed from docs/files.md. Every later release must open it, so never regenerate it.
VERSION_2 = Path(__file__).with_name("history_v2.csv")
HERD = Path(__file__).parent / "reference" / "wild" / "herd.csv"
AWKWARD = ["1", "01", "NA", "", " ", "=x", "+1", "-", "@a", "a;=b", "a,=b", "a\nb", "'", "%20", "Å"]
nan = np.nan


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lives.csv"


@pytest.fixture
def read(path):
    """Read a file whose column x holds these cells."""

    def read(*cells, separator=",", **options):
        rows = [("birth", "death", "x"), *((i, "", cell) for i, cell in enumerate(cells))]
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=separator).writerows(rows)
        return pa.read_history(path, traits="x", start=-1, end=9, **options)

    return read


def held(history, name="x"):
    return [None if pd.isna(value) else value for value in history.traits[name]]


def notes_on_x(history):
    return " ".join(note for note in history.notes if "'x'" in note)


def from_frame(x):
    frame = pd.DataFrame({"birth": [0.5, 1.5, 2.5], "death": nan, "x": x})
    return pa.read_history(frame, traits=["x"], start=0, end=9)


@pytest.mark.parametrize(
    "cells, wanted, note",
    [
        (["2.5", "", "NA", "-1e2"], [2.5, None, None, -100], ""),
        (["0", "1", "0.5"], [0, 1, 0.5], ""),
        (["", "NA"], [None, None], ""),
        (["F", "F ", "", "M"], ["F", "F", None, "M"], ""),
        (["F", "f"], ["F", "f"], "'F' and 'f'"),
        (["a b", "a  b"], ["a b", "a  b"], "only by case or spaces"),
        (["001", "01", "1"], ["001", "01", "1"], "code '001' in row 2"),
        (["9007199254740993", "9007199254740992"], None, "code"),
        (["north", "south", "3"], None, "mixes numbers with words"),
    ],
)
def test_cells_are_numbers_or_labels(read, cells, wanted, note):
    history = read(*cells)
    assert held(history) == (wanted or cells)
    assert note in notes_on_x(history) if note else not notes_on_x(history)


def test_traits_use_the_files_decimal_mark(read):
    assert held(read("2,5", "1.234", separator=";")) == [2.5, 1234]
    assert held(read("1,234", "2", decimal=",")) == [1.234, 2]
    with pytest.raises(ValueError, match="decimal="):
        read("1,234", "2")
    with pytest.raises(ValueError, match="'3,5' in row 3"):
        read("2.5", "3,5")


@pytest.mark.parametrize(
    "cells, message",
    [
        (["2.5", "3", "heavy"], "'heavy' in row 4, column 'x'.*missing="),
        (["2.5", "inf"], "row 3.*infinite"),
        (["", "2001-03-25", "25 Mar 2002"], "row 3.*is a date"),
        (["F", '"', "M"], "ditto"),
    ],
)
def test_unreadable_traits_are_refused_even_when_dropping(read, cells, message):
    with pytest.raises(ValueError, match=message):
        read(*cells, errors="drop")


def test_missing_adds_spellings_of_a_blank(read):
    assert held(read("2.5", "?", "-99.0", missing=["?", -99])) == [2.5, None, None]


@pytest.mark.parametrize(
    "x, wanted",
    [
        (["1", "2", None], ["1", "2", None]),
        (pd.Categorical([1, 2, None]), ["1", "2", None]),
        (pd.array([1, 2, None], "Int64"), [1, 2, None]),
        ([True, False, None], [1, 0, None]),
        ([True, False, True], [1, 0, 1]),
        ([1e20, 0.1, nan], [1e20, 0.1, None]),
    ],
)
def test_a_dataframe_keeps_its_kinds(x, wanted):
    assert held(from_frame(x)) == wanted


@pytest.mark.parametrize("x", [pd.date_range("2001", periods=3), pd.to_timedelta([1, 2, 3], "D")])
def test_a_dataframes_dates_are_refused(x):
    with pytest.raises(ValueError, match="is a date or a span"):
        from_frame(x)


def test_a_workbook_has_numbers_and_labels(tmp_path):
    frame = pd.DataFrame({"birth": [0.5, 1.5], "death": nan, "x": [2.5, nan], "y": ["01", "1"]})
    frame.to_excel(book := tmp_path / "lives.xlsx", index=False)
    history = pa.read_history(book, traits=["x", "y"], start=0, end=9)
    assert held(history) == [2.5, None] and held(history, "y") == ["01", "1"]


def test_traits_stay_with_their_rows_and_may_have_other_roles(path):
    path.write_text(
        "ID,Birth,Death,Dam,Sex,Site,Body mass\n"
        "a,0.5,,,F,x,1\nb,1.5,,,M,y,heavy\nc,2.5,1.5,a,F,x,3\nd,3.5,,a,M,x,4\n"
    )
    names = ["body_mass", "sex", "site", "dam", "id"]
    roles = {"mother": "dam", "fertile": ("sex", "F"), "where": {"site": "x"}}
    history = pa.read_history(path, traits=names, errors="drop", start=0, end=9, **roles)
    assert list(history.traits) == names
    assert history.traits.iloc[1].tolist() == [4, "M", "x", "a", "d"]
    assert held(history, "body_mass") == [1, 4] and history.mother.tolist() == [-1, 0]


@pytest.mark.parametrize(
    "traits, message",
    [
        ("sx", "no column 'sx'.*traits=.*'sex'"),
        (["sex", "sex"], "twice"),
        ({"sex": ["F"]}, "names of columns"),
        ([None], "names of columns"),
    ],
)
def test_mistaken_names_are_refused(traits, message):
    with pytest.raises(ValueError, match=message):
        pa.read_history(pd.DataFrame({"birth": [0], "death": 1, "sex": "F"}), traits=traits)


def test_the_herd_reads_as_pandas_reads_it():
    herd = pa.read_history(HERD, traits=["sex", "mass"], start=0, end=20)
    frame = pd.read_csv(HERD, float_precision="round_trip")
    assert_array_equal(herd.traits, frame[["sex", "mass"]])


@pytest.fixture
def family():
    return pa.History(
        birth=[-2, 0.5, 3],
        death=[3.5, nan, nan],
        mother=[-1, 0, 0],
        fertile=[True, False, True],
        id=["Åsa", "Bo", "Cy"],
        start=0,
        end=4,
        K=250,
        notes=["Made up."],
        traits={"sex": ["F", "M", None], "mass": [0.1 + 0.2, nan, -1.5], "birth": ["1", "NA", ""]},
    )


def test_version_2_opens_and_is_what_is_written(family, path):
    assert pa.read_history(VERSION_2).to_frame().equals(family.to_frame())
    family.to_csv(path)
    assert path.read_text("utf-8") == VERSION_2.read_text("utf-8")


def test_awkward_traits_come_back_and_none_is_a_formula(path):
    n, rng = len(AWKWARD) + 1, np.random.default_rng(1)
    numbers = rng.normal(size=n) * 10.0 ** rng.integers(-300, 300, n)
    numbers[:3] = -0.0, 5e-324, nan
    names = [*AWKWARD, "row", "birth", "fertile", "sex", "Sex", "trait_2", "# note"]
    traits = {name: rng.permutation(np.array([*AWKWARD, None])) for name in names}
    traits |= {"x": numbers, "none": np.full(n, nan), "no label": pd.Categorical([None] * n)}
    history = pa.History(np.full(n, 0.5), np.full(n, nan), start=0, end=1, traits=traits)
    history.to_csv(path)
    text, again = path.read_text("utf-8"), pa.read_history(path)
    assert again.traits.equals(history.traits)
    assert again.traits["x"].to_numpy().tobytes() == numbers.tobytes()
    again.to_csv(path)
    assert path.read_text("utf-8") == text and "labels,'no label" in text
    for separator in ",;\t":
        for row in csv.reader(text.splitlines(), delimiter=separator):
            for cell in row:
                if cell.strip().startswith(("=", "+", "-", "@")):
                    assert np.isfinite(float(cell))


def test_version_2_survives_sorting_and_decimal_commas(family, path):
    rows = list(csv.reader(VERSION_2.read_text("utf-8").splitlines()))
    rows = [row + [""] * (12 - len(row)) for row in [*rows[:11], *rows[:10:-1]]]
    rows = [[cell if "'" in cell else cell.replace(".", ",") for cell in row] for row in rows]
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=";").writerows(rows)
    assert pa.read_history(path).to_frame().equals(family.to_frame())


def test_version_2_cut_anywhere_or_short_of_a_line_is_refused(path):
    data = VERSION_2.read_bytes().rstrip()
    for length in range(19, len(data)):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match="cut short|byte"):
            pa.read_history(path)
    for line in data.splitlines()[1:]:
        if not line.startswith(b"# note"):
            path.write_bytes(data.replace(line, b""))
            with pytest.raises(ValueError, match="damaged"):
                pa.read_history(path)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("numbers", "numbs", "damaged"),
        ("'birth", "'sex", "damaged"),
        (",trait_2,trait_3,", ",other,trait_3,", "damaged"),
        ("-1.5", "heavy", "row 14"),
        ("# columns", "# colour,1\n# columns", "'# colour'.*Upgrade"),
        ("trait_2", "colour", "'colour'.*Upgrade"),
    ],
)
def test_an_altered_version_2_is_refused(path, old, new, message):
    path.write_text(VERSION_2.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=message):
        pa.read_history(path)


def test_an_enormous_label_is_refused_before_writing(path):
    with pytest.raises(ValueError, match="a label in 'x' of over 10,000"):
        pa.History([0], [1], start=0, end=2, traits={"x": ["a" * 10_001]}).to_csv(path)
    assert not path.exists()
