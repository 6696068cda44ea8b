"""`read_census`. Expected values are worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import popage_nb as pa

inf = np.inf
NAMES = {"time": "year", "age": "age", "count": "n"}


def table(ages, **levels):
    """One row for each combination, with counts 1, 2, 3, ..."""
    levels = {"year": [2000, 2005], "age": ages, **levels}
    frame = pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(False)
    return frame.assign(n=frame.index + 1)


@pytest.mark.parametrize(
    "labels, edges",
    [
        ([0, 5, 10], [0, 5, 10, inf]),
        (["0", "1-4", "5-9"], [0, 1, 5, 10]),
        (["<1", "1 to 4 years", "5 and over"], [0, 1, 5, inf]),
        (["0–4", "5–9", "10+"], [0, 5, 10, inf]),
        (["0-5", "5-10", "10-15"], [0, 5, 10, 15]),
        (["0-1", "1-4", "5-9"], [0, 1, 5, 10]),
        (["0-0", "1-1", "2-2"], [0, 1, 2, 3]),
        (["0-0.4", "0.5-0.9", "1.0-1.4"], [0, 0.5, 1, 1.5]),
        (["[0, 0.5)", "[0.5,2)", "[2, inf)"], [0, 0.5, 2, inf]),
        (list(pd.interval_range(0, 6, 3, closed="left")), [0, 2, 4, 6]),
        (list(pd.interval_range(0, 6, 3)), [0, 2, 4, 6]),
        ([60, 65, "[70, 75)"], [60, 65, 70, 75]),
    ],
)
def test_age_groups(labels, edges):
    census = pa.read_census(table(labels).iloc[::-1], **NAMES)
    assert census.edges.tolist() == edges and census.times.tolist() == [2000, 2005]
    assert census.counts.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    "labels, message",
    [
        (["0-4", "10-14"], "leave a gap"),
        (["0-9", "5-14"], "overlap"),
        (["0-84", "85+", "100+"], "overlap"),
        (["0-4", "05-Sep"], "'05-Sep' in row 1, column 'age'"),
        (["9-5", "10+"], "not an age group"),
        ([-1, 0], "not an age group"),
    ],
)
def test_bad_age_groups(labels, message):
    with pytest.raises(ValueError, match=message):
        pa.read_census(table(labels), **NAMES)


def test_assumptions_are_noted():
    census = pa.read_census(table([0, 5], sex=["F", "M"]).iloc[:-2], **NAMES)
    assert census.counts.tolist() == [[3, 7], [11, 0]]
    for words in ("5 and over", "added up (2 for each)", "1 of the 4 counts"):
        assert words in " ".join(census.notes)


def test_selecting_rows():
    frame = table([0, 1, 2], sex=["F", "M"])
    census = pa.read_census(frame, **NAMES, where={"Sex": "f", "age": range(2)}, K=7)
    assert census.counts.tolist() == [[1, 3], [7, 9]] and census.K == 7
    assert census.edges.tolist() == [0, 1, 2]
    for where, message in [({"sex": "W"}, "'F', 'M'"), ({"year": 2000}, "two or more times")]:
        with pytest.raises(ValueError, match=message):
            pa.read_census(frame, **NAMES, where=where)


def test_totals_are_not_counted_twice():
    census = pa.read_census(table(["0-4", "5+", "Total"]), **NAMES)
    assert census.counts.tolist() == [[1, 2], [4, 5]] and "2 rows of totals" in census.notes[0]
    frame = table([0], sex=["F", "M", "both"]).assign(n=[10, 20, 30, 15, 25, 40])
    census = pa.read_census(frame, **NAMES)
    assert census.sizes.tolist() == [30, 40] and "sum of the others" in census.notes[0]
    assert pa.read_census(frame, **NAMES, where={"sex": ["F", "M"]}).sizes.tolist() == [30, 40]


@pytest.mark.parametrize("count, message", [(np.nan, "no count"), (-1, "negative")])
def test_bad_counts(count, message):
    frame = table([0, 5]).assign(n=[1, count, 3, 4])
    with pytest.raises(ValueError, match=f"{message}.*row 1"):
        pa.read_census(frame, **NAMES)
    assert_array_equal(pa.read_census(frame, **NAMES, errors="drop").counts, [[1, np.nan], [3, 4]])


def test_a_fractional_count_is_noted(tmp_path):
    (path := tmp_path / "counts.tsv").write_text("year\tage\tn\n2000\t0\t1.200\n2005\t0\t950\n")
    assert "'1.200' in row 2, column 'n', is 1.2." in pa.read_census(path, **NAMES).notes[0]
    assert pa.read_census(path, **NAMES, decimal=",").sizes.tolist() == [1200, 950]


def test_ages_that_are_not_numbers():
    frame = table(["0-4", "5+", "unknown"])
    with pytest.raises(ValueError, match="'0-4'.*need count="):
        pa.read_census(frame, time="year", age="age")
    with pytest.raises(ValueError, match="'unknown'.*missing="):
        pa.read_census(frame, **NAMES)
    census = pa.read_census(frame, **NAMES, missing="unknown", errors="drop")
    assert census.counts.tolist() == [[1, 2], [4, 5]]
    assert "Dropped 2 rows with no age: rows 2, 5." in census.notes[0]


def test_a_messy_file_with_dates(tmp_path):
    rows = ["Räkning", "", "Year;AGE;N", "01.01.2000;0;1.200", "01.01.2000;0,5;2,5", ";;"]
    rows += ["01.01.2004;0;1 300", "01.01.2004;0,5;4"]
    (tmp_path / "counts.csv").write_text("\r\n".join(rows), encoding="cp1252")
    census = pa.read_census(tmp_path / "counts.csv", **NAMES)
    assert census.times.tolist() == [2000, 2004] and census.edges.tolist() == [0, 0.5, inf]
    assert census.counts.tolist() == [[1200, 2.5], [1300, 4]]


def test_one_row_for_each_individual():
    frame = pd.DataFrame({"t": [1, 0, 1, 0, 1], "age": [1.5, 0.5, 0.25, 3, np.nan]})
    with pytest.raises(ValueError, match="no age: row 4"):
        pa.read_census(frame, time="t", age="age")
    census = pa.read_census(frame, time="t", age="age", errors="drop")
    assert [ages.tolist() for ages in census.ages] == [[0.5, 3], [1.5, 0.25]]
    assert "count=" in pa.read_census(table([0, 5]), time="year", age="age").notes[0]


@pytest.mark.parametrize("seed", range(5))
def test_random_grids_come_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    times, edges = np.sort(rng.normal(size=4)), np.sort(rng.random(6))
    counts = rng.poisson(50, (4, 5))
    rows = [
        (t, f"[{edges[j]}, {edges[j + 1]})", counts[i, j])
        for i, t in enumerate(times)
        for j in range(5)
    ]
    frame = pd.DataFrame(rows, columns=["year", "age", "n"]).sample(frac=1, random_state=seed)
    frame.to_csv(tmp_path / "grid.csv")
    census = pa.read_census(tmp_path / "grid.csv", **NAMES)
    for found, wanted in [(census.times, times), (census.edges, edges), (census.counts, counts)]:
        assert_array_equal(found, wanted)
