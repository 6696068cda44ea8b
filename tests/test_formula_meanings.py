"""A formula has one meaning: in every row, and in every function that uses it."""

import json
from functools import cache
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import popage_nb as pa
from popage_nb import History, Model, Rate

REFERENCE = Path(__file__).parent / "reference"


@cache
def trial(n=1500):
    """Lives from birth with a death rate of 0.2 exp(-0.5 (mass - 3)), and their traits."""
    rng = np.random.default_rng(0)
    traits = pd.DataFrame(dict(mass=rng.uniform(1, 5, n), pen=rng.integers(3, 9, n).astype(str)))
    return traits, rng.exponential(1 / (0.2 * np.exp(-0.5 * (traits.mass - 3))))


def fitted(formula, environment=None, **more):
    traits, death = trial()
    lives = History(0 * death, death, traits=traits.assign(**more), start=0, end=10)
    return pa.fit(Model(Rate(effects=formula)), lives, environment=environment)


SUMMARIES = {  # as written in a formula, and as pandas works it out on the data's own column
    "mass.mean()": pd.Series.mean,
    "mass.std()": pd.Series.std,
    "np.median(mass)": np.median,
    "mass.max()": max,
    "mass.quantile(0.3)": lambda x: x.quantile(0.3),
    "np.percentile(mass, [10, 90])[1]": lambda x: np.percentile(x, 90),
    "(mass > 2).mean()": lambda x: (x > 2).mean(),
    "mass.iloc[0]": lambda x: x[0],
}
SHAPES = ["I(mass - {})", "I(mass / {})", "np.log(mass / {})", "I((mass - {}) ** 2)"]
SHAPES += ["np.exp(-mass / {})", "np.abs(mass - {}) + pen"]


@pytest.mark.parametrize("seed", range(12))
def test_a_row_has_the_value_that_constants_from_the_data_give_it(seed):
    rng = np.random.default_rng(seed)
    shape, summary = rng.choice(SHAPES), list(SUMMARIES)[seed % len(SUMMARIES)]
    constant = float(SUMMARIES[summary](trial()[0].mass))
    fit, by_hand = fitted(shape.format(summary)), fitted(shape.format(constant))
    assert_allclose(fit.params, by_hand.params, rtol=1e-6)

    rows = pd.DataFrame(dict(mass=rng.uniform(1, 5, 6), pen="3"))
    together = fit.predict("death", rows).rate
    alone = [fit.predict("death", rows[i : i + 1]).rate.iloc[0] for i in range(len(rows))]
    assert_allclose(alone, together, rtol=1e-9)
    assert_allclose(by_hand.predict("death", rows).rate, together, rtol=1e-6)

    at = {"mass": rows.mass[0]} | ({"pen": "3"} if "pen" in shape else {})
    assert_allclose(pa.life_table(fit, [0, 2], at=at).survival[2], np.exp(-2 * together[0]))


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_recovers_what_the_same_formula_simulated(seed):
    rng = np.random.default_rng(seed)
    formula = SHAPES[seed].format(round(rng.uniform(2, 4), 2))
    model, founders = Model(Rate(effects=formula)), trial()[0][["mass"]].assign(age=0)
    truth = dict(death=0.2, effects={"death": {formula: 0.3}})
    fit = pa.fit(model, pa.simulate(model, **truth, initial=founders, horizon=8, rng=seed))
    assert (abs(fit.params - [0.2, 0.3]) < 4 * fit.table().std_error).all()


@pytest.mark.parametrize("formula", ["scale(mass)", "center(mass)", "I(mass - mass.mean())"])
def test_a_simulation_refuses_constants_that_would_come_from_its_own_result(formula):
    truth = dict(death=0.2, effects={"death": {formula: 0.3}}, horizon=1)
    with pytest.raises(ValueError, match="constants from data"):
        pa.simulate(Model(Rate(effects=formula)), **truth, initial=trial()[0].assign(age=0))


def test_a_forecast_keeps_the_constants_of_the_fit():
    options = dict(replicates=20, known_rates=True, rng=0, progress=False)
    centred, plain = (pa.forecast(fitted(f), 3, **options) for f in ("scale(mass)", "mass"))
    assert_allclose(centred.sizes, plain.sizes, atol=1)


@pytest.mark.parametrize(
    "formula",
    ["I(mass.shift().fillna(0))", "np.cumsum(mass)", "I(mass.rank())", "np.sort(mass)"]
    + ["np.gradient(mass)", "I(mass.rolling(3, min_periods=1).mean())", "I(mass.cummax())"],
)
def test_a_value_that_depends_on_other_rows_is_refused(formula):
    with pytest.raises(ValueError, match="other rows"):
        fitted(formula)


def test_a_summary_of_age_does_not_change_the_slope():
    centred, plain = fitted("I(age - age.mean())"), fitted("age")
    assert_allclose(centred.params[1], plain.params[1], rtol=1e-5)


@pytest.mark.parametrize(
    "formula", ["np.log(mass)**2", "mass*mass", "mass:mass", "mass^2", "mass - age", "-mass"]
)
def test_arithmetic_that_a_formula_would_ignore_is_refused(formula):
    with pytest.raises(ValueError, match=r"write it as I\("):
        Rate(effects=formula)


def test_operators_on_terms_keep_their_meaning():
    assert fitted("(mass + age)**2").names == fitted("mass * age").names
    assert fitted("mass * age - mass:age").names == fitted("mass + age").names


@pytest.mark.parametrize("name", ["class", "lambda", "body mass", "cost$ in $_"])
def test_an_awkward_name_is_a_name_like_any_other(name):
    mass = trial()[0].mass
    for shape in ("`{}`", "np.log(`{}`)", "s(`{}`, k=5)"):
        odd, plain = fitted(shape.format(name), **{name: mass}), fitted(shape.format("mass"))
        assert_allclose(odd.params, plain.params, rtol=1e-6)
    ax = pa.residuals(odd, against=name).plot()[-1]
    ax.figure.canvas.draw()
    assert ax.get_xlabel().replace("\\", "") == name


def test_a_categorical_keeps_its_order_and_plain_labels_are_sorted(tmp_path):
    grade = pd.cut(trial()[0].mass, 3, labels=["small", "medium", "large"])
    fit = fitted("grade", grade=grade)
    assert list(fit.effects("death").index) == ["grade[T.medium]", "grade[T.large]"]
    assert "grade[T.small]" in fitted("grade", grade=grade.astype(str)).effects("death").index
    assert fitted("C(grade, contr.poly)", grade=grade).params[1] < 0  # heavier is safer

    fit.data.to_csv(tmp_path / "saved.csv")
    assert (tmp_path / "saved.csv").read_text().startswith("# popage_nb history,3")
    frame = pd.DataFrame(dict(birth=0, death=trial()[1], grade=grade))
    for lives in pa.read_history(tmp_path / "saved.csv"), pa.read_history(frame, traits="grade"):
        assert pa.fit(fit.model, lives).names == fit.names
        assert list(lives.traits.grade) == list(grade)


def test_a_blank_group_affects_only_its_own_row():
    fit = fitted("mass + random(pen)", pen=np.where(trial()[1] > 4, "3", trial()[0].pen))
    together = fit.predict("death", {"mass": 3, "pen": ["3", None]}).rate
    alone = [fit.predict("death", at).rate[0] for at in ({"mass": 3, "pen": "3"}, {"mass": 3})]
    assert_allclose(together, alone)
    assert together[0] < 0.5 * together[1]


def test_a_number_finds_the_label_that_looks_like_it():
    fit = fitted("pen")
    assert fit.predict("death", {"pen": 4}).rate[0] == fit.predict("death", {"pen": "4"}).rate[0]
    assert pa.life_table(fit, [0, 1], at={"pen": 4}).equals(
        pa.life_table(fit, [0, 1], at={"pen": "4"})
    )


def test_a_later_year_has_the_trend_and_no_known_effect():
    fit = fitted("year + random(year)")
    later = fit.predict("death", {"year": [12, 15]}).rate
    assert_allclose(np.log(later[1] / later[0]), 3 * fit.effects("death").estimate["year"])


def test_a_natural_spline_goes_on_straight_and_a_b_spline_says_that_it_does_not():
    logs = np.log(
        fitted("cr(mass, df=3, constraints='center')").predict("death", {"mass": [6, 7, 8]}).rate
    )
    assert_allclose(np.diff(logs, 2), 0, atol=1e-8)
    assert logs[2] < logs[0]
    with pytest.warns(UserWarning, match="held level beyond"):
        fitted("bs(mass, df=4)").predict("death", {"mass": [8]})


@pytest.mark.parametrize("formula", ["tag", "C(number)", "tag:mass"])
def test_too_many_levels_are_refused_by_name(formula):
    number = np.arange(15_000)
    traits = dict(tag=number.astype(str), number=number % 5000, mass=np.cos(number))
    lives = History(0 * number, 1 + np.sin(number) ** 2, traits=traits, start=0, end=3)
    with pytest.raises(ValueError, match="at most 3,000"):
        pa.fit(Model(Rate(effects=formula)), lives)


def test_an_offset_agrees_with_r():
    """The file holds the cells, the R code that fitted them, and its results."""
    r = json.loads((REFERENCE / "offset.json").read_text())
    columns = dict(age="age", deaths="deaths", exposure="exposure", traits=["standard", "smoker"])
    table = pa.read_exposures(pd.DataFrame(r["cells"]), **columns)
    fit = pa.fit(Model(Rate([40, inf], effects="smoker + offset(np.log(standard))")), table)
    level, slope = fit.params
    assert_allclose([np.log(level), slope], r["estimate"], rtol=1e-7)
    assert_allclose(fit.table().std_error / [level, 1], r["std_error"], rtol=1e-4)
    assert_allclose(
        fit.predict("death", {"age": 50, "smoker": "yes", "standard": 0.01}).rate, r["rate"]
    )


def test_an_offset_gives_the_ratio_of_observed_to_expected_deaths():
    """Against a standard rate of exp(0.1 age), a life to age x expects 10 (exp(0.1 x) - 1)."""
    death = trial()[1]
    expected = (10 * np.expm1(0.1 * np.minimum(death, 10))).sum()
    fit = fitted("offset(0.1 * age)")
    assert_allclose(fit.params, [(death <= 10).sum() / expected], rtol=1e-6)
    survival = pa.life_table(fit, [0, 5]).survival[5]
    assert_allclose(survival, np.exp(-fit.death[0] * 10 * np.expm1(0.5)), rtol=1e-5)

    lives = pa.simulate(fit.model, death=0.1, initial=np.zeros(4000), horizon=5, rng=0)
    p = np.exp(-np.expm1(0.5))
    assert abs(lives.size(5) / 4000 - p) < 4 * np.sqrt(p * (1 - p) / 4000)


@pytest.mark.parametrize("formula", ["offset(pen)", "offset(mass):pen", "offset(mass, age)"])
def test_an_offset_is_one_number_on_its_own(formula):
    with pytest.raises(ValueError, match="offset"):
        fitted(formula)
