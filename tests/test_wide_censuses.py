"""A wide table gives the same census as its long form."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import popage_nb as pa

WIDE = pd.DataFrame(
    {"sex": list("FFFMMM"), "age": ["0-4", "5+", "Total"] * 2}
    | {2015: [12, 30, 42, 10, 25, 35], 2020: [14, 28, 42, 15, 21, 36], 2025: [9, 31, 40, 8, 24, 32]}
)
LONG = WIDE.melt(["sex", "age"], var_name="year", value_name="n")


@pytest.mark.parametrize("form", ["frame", "indexed", "csv", "xlsx", "R"])
@pytest.mark.parametrize(
    "options", [{}, dict(traits="sex"), dict(where={"sex": "F", "year": [2015, 2025]})]
)
def test_the_same_as_the_long_form(form, options, tmp_path):
    source, prefix = tmp_path / "wide", "X" * (form == "R")
    if form in ("frame", "indexed"):
        source = WIDE if form == "frame" else WIDE.set_index(["sex", "age"])
    elif form == "xlsx":
        WIDE.to_excel(source := source.with_suffix(".xlsx"), index=False, startrow=2)
    else:
        WIDE.rename(columns={t: f"{prefix}{t}" for t in LONG.year}).to_csv(source, index=False)
    wide = pa.read_census(source, age="age", prefix=prefix, **options)
    long = pa.read_census(LONG, time="year", age="age", count="n", **options)
    for name in ("times", "edges", "counts"):
        assert_array_equal(getattr(wide, name), getattr(long, name))
    assert repr(wide).split("\n- ")[0] == repr(long).split("\n- ")[0]  # each group's sizes


@pytest.mark.parametrize("heading", [lambda t: datetime(t, 1, 1), "{}-01-01".format])
def test_dates_as_headings(heading, tmp_path):
    dated = WIDE.rename(columns={t: heading(t) for t in LONG.year})
    dated.to_excel(path := tmp_path / "wide.xlsx", index=False)
    long = pa.read_census(
        LONG.assign(year=LONG.year.map(heading)), time="year", age="age", count="n"
    )
    for source in (dated, path):
        assert_array_equal(pa.read_census(source, age="age").times, long.times)


@pytest.mark.parametrize("cell", ["", "many", "-3"])
def test_a_bad_cell_is_named(cell, tmp_path):
    (path := tmp_path / "wide.csv").write_text(f"age,X2015,X2016\n0,5,6\n1+,7,{cell}\n")
    with pytest.raises(ValueError, match="row 3, column 'X2016'"):
        pa.read_census(path, age="age", prefix="X")
    if cell != "many":
        census = pa.read_census(path, age="age", prefix="X", errors="drop")
        assert_array_equal(census.counts, [[5, 7], [6, np.nan]])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (WIDE, dict(prefix="X"), "The columns are: 'sex', 'age', '2015'"),
        (WIDE.rename(columns={2020: "2020*"}), {}, r"'2020\*' is not quite"),
        (WIDE.rename(columns={2020: 2015}), {}, "2 columns are called '2015'"),
        (LONG, dict(count="n"), "count needs time="),
        (LONG, dict(time="year", prefix="X"), "prefix is for"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(ValueError, match=message):
        pa.read_census(table, age="age", **options)
