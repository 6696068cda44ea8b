"""Yearly rows: how they are read, and their fits against hand calculations and R."""

import os
from math import inf, log

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import popage_nb as pa
from measure import field
from popage_nb import Model, Rate

pytestmark = pytest.mark.filterwarnings("ignore::popage_nb.FragileWarning")
QUIET = dict(rng=0, progress=False)
CLEAN = """id,year,age,survived,young
a,2000,1,1,2
a,2001,2,0,1
b,2000,0,1,
b,2002,2,,0
c,2001,3,1,1
"""


def read(tmp_path, text, **options):
    (path := tmp_path / "rows.csv").write_bytes(text.encode())
    return pa.read_years(path, **field.COLUMNS | options)


def table(**columns):
    return pd.DataFrame(dict(year=2000, age=1) | columns)


def rows_of(frame, **options):
    return pa.read_years(
        frame, **{role: role for role in field.COLUMNS if role in frame}, **options
    )


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CLEAN.replace(",", " ; ").replace("\n", "\r\n") + "\r\n;;;;\r\n",
        "Sheep of the north\n\n" + CLEAN.replace("id,year", "ID,Year").replace(",,", ",NA,"),
        CLEAN.replace(",1,2\n", ",Alive,2\n")
        .replace(",0,1\n", ",dead,1.0\n")
        .replace("3,1,", "3,yes,"),
        CLEAN.replace("a,2001,2,", "a,2001,,"),
    ],
)
def test_an_ordinary_file_reads_as_a_clean_one(tmp_path, text):
    assert read(tmp_path, text).to_frame().equals(read(tmp_path, CLEAN).to_frame())


@pytest.mark.parametrize("mark", ".,")
def test_a_trait_alone_may_show_the_decimal_mark(tmp_path, mark):
    (path := tmp_path / "rows.csv").write_text(f"id;year;age;ok;kg\na;2010;1;1;20{mark}5\n")
    rows = pa.read_years(path, id="id", year="year", age="age", survived="ok", traits=["kg"])
    assert rows.to_frame().kg.tolist() == [20.5]


def test_a_year_of_birth_stands_for_an_age(tmp_path):
    frame = read(tmp_path, CLEAN).to_frame()
    found = pa.read_years(
        frame.assign(hatched=frame.year - frame.age),
        **field.COLUMNS | dict(age=None, born="hatched"),
    )
    assert found.to_frame().equals(frame)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("c,2001,3,1,1", "same id and year as another: row 6.*then rows 7"),
        ("a,2002,3,1,0", "after the death of the same id: row 7"),
        ("c,2002,7,1,0", "do not keep step.*row 6.*then rows 7"),
        ("d,2002.5,1,1,0", "not a whole number: row 7"),
        ("d,2002,-1,1,0", "negative age: row 7"),
        ("d,2002,1,1,0.5", "young that are not a whole number.*row 7"),
        (",2002,1,1,0", "no id: row 7"),
        ("d,2002,1,2,0", "'2' in row 7, column 'survived' is not a flag"),
        ("Total,,,3,4", "row 7"),
    ],
)
def test_an_impossible_row_is_named(tmp_path, row, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, CLEAN + row)


def test_a_column_that_counts_deaths_draws_a_warning():
    with pytest.warns(pa.FragileWarning, match="suggests the opposite"):
        pa.read_years(table(died=[0, 1]), year="year", age="age", survived="died")
    rows = pa.read_years(table(died=[0, 1]), year="year", age="age", survived=("died", 0))
    assert rows.to_frame().survived.tolist() == [1, 0]


def test_a_blank_is_unknown_for_its_own_rate_alone(tmp_path):
    fit = pa.fit(Model(Rate(), Rate(pulse=0)), read(tmp_path, CLEAN))
    assert_allclose(fit.params, [-log(3 / 4), 1])


def test_those_who_may_have_died_before_the_pulse_are_left_out():
    rows = rows_of(table(survived=[1, 1, 0, 0, None], young=[1, 0, 0, 0, 1]))
    assert_allclose(
        [pa.fit(Model(birth=Rate(pulse=p)), rows).birth[0] for p in (0, 0.5, None)],
        [2 / 5, 2 / 3, 2 / 3],
    )


def test_a_year_that_spans_two_classes_shares_its_deaths():
    """Those aged 0 spend 0.25 in the first class. Those aged 1 give the second class's rate."""
    rows = rows_of(
        table(age=np.repeat([0, 1], 10), survived=[1] * 6 + [0] * 4 + [1] * 8 + [0] * 2, young=0)
    )
    first, second = pa.fit(Model(Rate([0, 1, inf]), Rate(pulse=0.25)), rows).death
    assert_allclose([0.25 * first + 0.75 * second, second], -np.log([0.6, 0.8]), rtol=1e-6)


def test_slopes_are_those_of_binomial_regressions():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    frame = table(
        x=x,
        survived=rng.random(500) < 0.7 + 0.1 * np.tanh(x),
        young=1 * (rng.random(500) < 0.5 + 0.3 * np.tanh(x)),
    )
    fit = pa.fit(Model(Rate(effects="x"), Rate(effects="x", pulse=0)), rows_of(frame, traits="x"))
    for kind, happened, law in (
        ("death", ~frame.survived, stats.gumbel_l),
        ("birth", frame.young, stats.logistic),
    ):
        best = optimize.minimize(
            lambda b, y=happened, law=law: (
                -stats.bernoulli(law.cdf(b[0] + b[1] * x)).logpmf(y).sum()
            ),
            [0, 0],
            method="Powell",
            bounds=[(-2, 2)] * 2,
            tol=1e-12,
        )
        assert_allclose(fit.effects(kind).estimate, best.x[1], rtol=1e-4)


def test_a_class_in_which_all_bred_or_all_died_is_honest():
    frame = table(
        age=np.repeat([1, 2], 20), survived=[1, 0] * 10 + [0] * 20, young=[0, 1] * 10 + [2, 4] * 10
    )
    fit = pa.fit(Model(Rate([1, 2, inf]), Rate([1, 2, inf], pulse=0)), rows_of(frame))
    assert_allclose(fit.params, [log(2), inf, 0.5, 3])
    (low, high), (fewest, most) = fit.interval()[[1, 3]]
    assert 1.5 < low < 3 and high == inf and "same outcome" in fit.notes[0]
    assert 2.2 < fewest < 3 - 1.96 / 20**0.5 and 3.4 < most < 3.6  # the litters' sd is 1


def test_rows_that_lack_a_variable_are_left_out_with_a_warning():
    frame = table(x=[0, 0, 1, 1, 1, None], survived=[0, 1, 0, 1, 1, 0])
    with pytest.warns(pa.FragileWarning, match="1 row with no value for x"):
        fit = pa.fit(Model(Rate(effects="x")), rows_of(frame, traits="x"))
    assert_allclose(fit.death, log(2))


@pytest.mark.parametrize("method", ["individuals", "cohorts"])
def test_a_forecast_starts_from_the_whole_count_and_keeps_only_daughters(method):
    frame = table(age=[0, 1] * 50, survived=[1, 1, 1, 0] * 25, young=[None, 2] * 50, all=1000)
    fit = pa.fit(
        Model(Rate(), Rate([1, inf], pulse=0)), rows_of(frame, population="all", daughters=0.3)
    )
    future = pa.forecast(fit, 1, known_rates=True, method=method, replicates=200, **QUIET)
    sizes = future.sizes[:, -1]
    assert future.times[0] == 2000 and (future.sizes[:, 0] == 1000).all()
    assert abs(sizes.mean() - 1000 * 0.75 * 1.6) < 4 * sizes.std() / 200**0.5
    assert_allclose(pa.life_summary(fit).estimate.growth_rate, log(0.75 * 1.6), atol=1e-6)


def test_young_with_no_rows_of_their_own_join_the_start():
    fit = pa.fit(
        Model(Rate(), Rate([1, inf], pulse=0)),
        rows_of(table(survived=[0, 1] * 50, young=[1, 0] * 50), daughters=0.5),
    )
    assert pa.forecast(fit, 1, replicates=2, **QUIET).sizes[0, 0] == 125


def test_the_equilibrium_is_that_of_the_yearly_count():
    """Survival is 0.8 at a count of 100 and 0.4 at 400, and the young double the size."""
    frame = table(
        year=np.repeat([2000, 2001], 100), age=[0, 1] * 100, all=np.repeat([100, 400], 100), young=1
    )
    frame["survived"] = np.r_[np.arange(100) < 80, np.arange(100) < 40]
    fit = pa.fit(
        Model(Rate(effects="density"), Rate(pulse=0)), rows_of(frame, population="all", daughters=1)
    )
    wanted = 100 + 300 * log(log(0.5) / log(0.8)) / log(log(0.4) / log(0.8))
    assert_allclose(pa.equilibrium(fit).estimate["size"], wanted, rtol=0.002)
    sizes = pa.forecast(fit, 10, known_rates=True, replicates=200, **QUIET).sizes[:, -1]
    assert abs(sizes.mean() - wanted) < 4 * sizes.std() / 200**0.5 + 0.005 * wanted


@pytest.mark.parametrize("pulse", [0, 0.4])
def test_simulated_rows_give_intervals_and_forecasts_that_hold(pulse):
    rng = np.random.default_rng(0)
    *intervals, future = np.sum([field.flock_hits(pulse, rng) for _ in range(20)], axis=0)
    assert min(intervals) >= stats.binom.ppf(1e-3, 20, 0.95) and future >= stats.binom.ppf(
        1e-3, 20, 0.9
    )


def test_residuals_and_notes_keep_their_level_at_a_pulse():
    rng, found = np.random.default_rng(0), []
    frame = table(id=np.repeat(range(100), 8), year=np.tile(range(8), 100)).eval(
        "age = year + id % 3"
    )
    for _ in range(60):
        fit = pa.fit(
            Model(birth=Rate(pulse=0)), rows_of(frame.assign(young=1 * (rng.random(800) < 0.8)))
        )
        found.append(pa.residuals(fit).p_value)
    assert stats.kstest(found, "uniform").pvalue > 0.001
    gifts = np.repeat(rng.normal(0, 1.5, 100), 8)
    unequal = rows_of(frame.assign(young=1 * (rng.logistic(size=800) < 1 + gifts)))
    assert any("random(id)" in note for note in pa.fit(Model(birth=Rate(pulse=0)), unequal).notes)
    spread = (
        pa.fit(Model(birth=Rate(pulse=0, effects="random(id)")), unequal)
        .variation("birth", 0.999)
        .iloc[0]
    )
    assert spread.lower < 1.5 < spread.upper


@pytest.mark.skipif(
    not os.environ.get("POPAGE_DATA"), reason="set POPAGE_DATA to the folder of real data"
)
def test_the_soay_ewes_and_the_patients_agree_with_r():
    rows = list(field.field_studies())
    assert len(rows) == 11 and [row for row in rows if not row["met"]] == []
