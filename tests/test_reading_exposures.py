"""Reading tables of events and exposure, and fitting them."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_effects import WILD, herd, real
from test_real_data import OPTIONS, classes, read_as_r_does

import popage_nb as pa

inf, nan = np.inf, np.nan
COLUMNS = dict(age="age", time="time", deaths="deaths", exposure="exposure")
AGES = [0, 1, 5, inf]


def small(**changes):
    cells = dict(age=["0-4", "5+"] * 2, time=[1990, 1990, 1995, 1995])
    return pd.DataFrame(cells | dict(deaths=[1, 8, 2, 9], exposure=[50, 40, 60, 30]) | changes)


def read(source, **options):
    return pa.read_exposures(source, **COLUMNS | options)


def drawn(table, **options):
    """The corners and values of the cells on the Lexis surface."""
    cells = table.plot(**options).collections[0]
    plt.close("all")
    corners = [[*path.vertices.min(0), *path.vertices.max(0)] for path in cells.get_paths()]
    return corners, cells.get_array()


@pytest.mark.parametrize(
    "rate",
    [
        dict(),
        dict(by="sex"),
        dict(periods=[0, 8, 20]),
        dict(effects="sex + food"),
        dict(effects="food + random(year)"),
    ],
    ids=str,
)
def test_a_history_and_its_table_give_one_fit(rate, poisson_tables):
    history, food = herd(), pd.read_csv(WILD / "food.csv", index_col="year")
    cells = history.tabulate(AGES, np.arange(21), by="sex")
    births = pa.Rate([1, 5, inf], effects="food" if "effects" in rate else None)
    model = pa.Model(pa.Rate(AGES, **rate), births)
    ours = pa.fit(model, read(cells, births="births", traits="sex"), environment=food)
    theirs = pa.fit(model, history, environment=food)
    assert ours.names == theirs.names
    assert_allclose(ours.params, theirs.params, rtol=1e-4)
    assert_allclose(ours.cov.diagonal(), theirs.cov.diagonal(), rtol=1e-3)
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The column of births")
@pytest.mark.parametrize("name", OPTIONS)
def test_tables_equal_r(name):
    real(f"{name}.expected.json")
    (wanted, edges), history = classes(name), read_as_r_does(name)
    table = history.tabulate(edges)
    assert_array_equal(table.deaths, wanted["deaths_left_closed"])
    assert_allclose(table.exposure, wanted["exposure"], rtol=0, atol=1e-6)
    if name == "orca":
        wanted, edges = classes(name, "births")
        table = history.tabulate(edges)
        assert_array_equal(table.births, wanted["births_left_closed"])
        assert_allclose(table.fertile_exposure, wanted["female_exposure"], rtol=0, atol=1e-6)


def test_sweden_agrees_with_mgcv():
    rows = real("swedeaths.csv").merge(real("swepop.csv"), on=["age", "sex", "year"])
    women = read(rows, time="year", exposure="pop", where={"sex": "women", "age": range(30, 100)})
    fit = pa.fit(pa.Model(pa.Rate([30, inf], effects="s(age) + s(time)")), women)
    wanted = pd.DataFrame(real("sweden.smooth.json")["rates"])
    assert_allclose(fit.predict("death", wanted[["age", "time"]]).rate, wanted.rate, rtol=0.03)


@pytest.mark.parametrize(
    "time", [[1990, 1995], ["1990-1994", "1995-1999"], ["1990-01-01", "1995-01-01"]]
)
def test_edges_from_a_file(time, tmp_path):
    frame = small(time=np.repeat(time, 2), exposure=[50.5, 40, 60, 30])
    frame.to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)
    corners, rates = drawn(read(tmp_path / "t.csv"))
    wanted = [[t, a, t + 5, a + 5] for a in (0, 5) for t in (1990, 1995)]
    assert_allclose(corners, wanted, rtol=0, atol=1 / 365)  # dates are in years of equal length
    assert_allclose(rates, [1 / 50.5, 2 / 60, 8 / 40, 9 / 30])


def test_choosing_ages_and_times_stretches_no_cell():
    frame = small(age=[0, 3, 0, 3])
    assert drawn(read(frame, where={"age": 0, "time": 1990}))[0] == [[1990, 0, 1995, 3]]
    assert drawn(read(frame[:2]))[0][0] == [1990, 0, 1991, 3]


def test_a_history_s_table_keeps_its_edges():
    cells = pa.History([-0.5], [2], start=0, end=3).tabulate([0, 1, 7], periods=[0, 1, 3])
    assert drawn(read(cells))[0] == [[0, 0, 1, 1], [0, 1, 1, 7], [1, 1, 3, 7]]


@pytest.mark.parametrize("total", ["Total", "T"])
@pytest.mark.parametrize("traits", [None, "sex"])
def test_groups_are_counted_once(total, traits):
    women = small(sex="01", exposure=[5000, 4100, 6300, 3700])
    men = small(sex="02", exposure=[5200, 3000, 6100, 2000])
    both = small(sex=total, deaths=2 * women.deaths, exposure=women.exposure + men.exposure)
    table = read(pd.concat([women, men, both], ignore_index=True), traits=traits)
    assert table.to_frame().exposure.sum() == both.exposure.sum()
    assert table.to_frame().deaths.sum() == 40 and "4 rows of totals" in " ".join(table.notes)
    assert any("added up" in note for note in table.notes) == (traits is None)
    if traits:
        assert set(table.to_frame().sex) == {"01", "02"}
        rates = drawn(table, where={"sex": "02"})[1]
        assert_allclose(rates, [1 / 5200, 2 / 6100, 8 / 3000, 9 / 2000])


@pytest.mark.parametrize(
    ("frame", "complaint"),
    [
        (small(exposure=[50, -1, 60, 30]), "negative or infinite exposure: row 3"),
        (small(exposure=[50, nan, 60, 30]), "missing exposure: row 3"),
        (small(deaths=[1, 8, -2, 9]), "negative or infinite deaths: row 4"),
        (small(deaths=[1, 8, nan, 9]), "missing deaths: row 4"),
        (small(exposure=[50, 40, 60, 0]), "deaths but no exposure: row 5"),
        (small(age=["0-4", None, "0-4", "5+"]), "no age.*row 3"),
        (small(age=["0-4", "3+"] * 2), "overlap: the ages.*row 2.*row 3"),
        (small(time=["1990-1994"] * 2 + ["1992-1996"] * 2), "overlap: the times.*row 2.*row 4"),
        (small().iloc[[0, 1, 2, 3, 1]], "rows 3, 6 repeat"),
        (small().iloc[[0, 1, 2, 3, 1]].assign(id=range(5)), "rows 3, 6 repeat"),
    ],
)
def test_bad_rows_are_named(frame, complaint, tmp_path):
    frame.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(ValueError, match=complaint):
        read(tmp_path / "t.csv")


def test_rates_by_age_alone():
    ax = read(small(), time=None).plot()
    heights = [segment[0, 1] for segment in ax.collections[0].get_segments()]
    plt.close("all")
    assert_allclose(heights, [3 / 110, 17 / 70])
