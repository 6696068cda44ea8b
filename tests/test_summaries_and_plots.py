"""Pictures and life summaries of fits with groups and effects, against sums done by hand."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, optimize, special

import popage_nb as pa
from measure.report import ROOT

inf, WILD = np.inf, ROOT / "tests/reference/wild"
FOOD, TABLE = pd.read_csv(WILD / "food.csv", index_col="year"), pd.read_csv(WILD / "herd.csv")
HERD = pa.History(
    TABLE.birth,
    TABLE.death,
    mother=TABLE.mother,
    fertile=TABLE.sex == "F",
    traits=TABLE[["sex", "mass"]],
    start=0,
    end=20,
    K=60,
)
YOUNG = TABLE[TABLE.birth > 0]


def plotted(fit, **options):
    """The axes, the fitted lines by name, and the raw points as rows of (x, rate)."""
    ax = fit.plot(Figure().subplots(), **options)
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    raw = [bars[0].get_xydata() for bars in ax.containers if bars[0].get_mfc() == "white"]
    return ax, lines, raw


def gompertz_lives(makeham=0.0, end=200, n=4000):
    rng = np.random.default_rng(1)
    ages = np.log1p(0.1 * rng.exponential(size=n) / 0.001) / 0.1
    ages = np.minimum(ages, rng.exponential(size=n) / makeham) if makeham else ages
    return pa.History(np.zeros(n), np.where(ages < end, ages, np.nan), start=0, end=end)


def test_raw_rates_are_events_over_exposure_when_nothing_is_held():
    ax, _, (raw,) = plotted(pa.fit(pa.Model(pa.Rate(effects="sex")), HERD), against="sex")
    exposure = TABLE.death.fillna(20).clip(upper=20) - TABLE.birth.clip(lower=0)
    expected = (TABLE.death <= 20).groupby(TABLE.sex).sum() / exposure.groupby(TABLE.sex).sum()
    assert raw[:, 1] == pytest.approx(expected.to_numpy()) and ax.get_title() == ""


def test_raw_rates_are_standardised_to_what_is_held():
    rng = np.random.default_rng(2)
    x = rng.normal(size=20_000)
    z = x + 0.5 * rng.normal(size=len(x))  # confounded with x, and the only cause of death
    death = rng.exponential(np.exp(-z))
    death[death > 1] = np.nan
    history = pa.History(0 * x, death, start=0, end=1, traits=dict(x=x, z=z))
    fit = pa.fit(pa.Model(pa.Rate(effects="x + z")), history)
    ax, _, (raw,) = plotted(fit, against="x", at={"z": 0})
    assert len(raw) == 10 and ax.get_title() == "at z = 0"
    assert abs(np.log(raw[:, 1])).max() < 0.2  # four errors, for 400 deaths; crude ones reach 1.5


def test_steps_stay_steps_with_a_line_for_each_group():
    fit = pa.fit(pa.Model(pa.Rate([0, 1, inf], by="sex", periods=[0, 7, 20])), HERD)
    ax, lines, raw = plotted(fit, against="time", at={"age": 3})
    time, rate = lines["death, sex = M"].T
    assert set(rate) == set(fit.death[[5, 7]]) and len(raw) == 2
    assert time[np.flatnonzero(np.diff(rate)) + [0, 1]].tolist() == [7, 7]
    assert ax.get_title() == "at age = 3"


def test_labels_stay_text():
    traits = {"pay": ["$\\a$", "$\\a$", "$5 to $9", "$5 to $9"]}
    history = pa.History([0] * 4, [1, 2, 3, 4.5], start=0, end=5, traits=traits)
    fit = pa.fit(pa.Model(pa.Rate(by="pay")), history)
    for options in ({}, {"against": "pay"}, {"at": {"pay": "$\\a$"}}):
        plotted(fit, **options)[0].figure.draw_without_rendering()  # \a is no symbol


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(against="height"), "unknown variable 'height'.*mass"),
        (dict(at={"sex": "X"}), "not seen"),
        (dict(at={"age": 1}), "on the axis"),
        (dict(at={"mass": [1, 2]}), "single value"),
        (dict(by="mass"), "too many values"),
        (dict(by="time"), "must name a trait"),
    ],
)
def test_bad_requests_for_a_picture_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        plotted(pa.fit(pa.Model(pa.Rate(effects="sex + mass")), HERD), **options)


@pytest.mark.parametrize("age", [0, 30])
def test_gompertz_life_expectancy_has_its_closed_form(age):
    fit = pa.fit(pa.Model(pa.Rate(effects="age")), gompertz_lives())
    a, b = fit.params
    z = a * np.exp(b * age) / b
    estimate, lower, upper = pa.life_summary(fit, age=age).loc["life_expectancy"]
    assert estimate == pytest.approx(np.exp(z) * special.exp1(z) / b, rel=1e-5)
    assert lower < estimate < upper < lower + 1


def test_makeham_life_expectancy_says_when_it_rests_on_unseen_ages():
    fit = pa.fit(pa.Model(pa.Rate(effects="age") + pa.Rate()), gompertz_lives(0.005, end=40))
    (a, c), b = fit.death, fit.effects("death").estimate["age"]
    z, s = a / b, -c / b
    upper_gamma = (special.gammaincc(s + 1, z) * special.gamma(s + 1) - z**s * np.exp(-z)) / s
    with pytest.warns(pa.FragileWarning, match="Nobody was seen past age 40"):
        estimate = pa.life_summary(fit).estimate["life_expectancy"]
    assert estimate == pytest.approx(np.exp(z) * z**-s * upper_gamma / b, rel=1e-5)


def test_each_sex_has_its_own_survival():
    fit = pa.fit(pa.Model(pa.Rate(by="sex"), pa.Rate()), HERD)
    (female, male), (b,), share = fit.death, fit.birth, (YOUNG.sex == "F").mean()
    growth = [share * b / female, share * b - female]
    everyone = pa.life_summary(fit)
    assert list(everyone.estimate) == pytest.approx([share / female + (1 - share) / male, *growth])
    assert everyone.attrs == {"held": {}, "averaged": ["sex"]}
    assert list(pa.life_summary(fit, at={"sex": "F"}).estimate) == pytest.approx(
        [1 / female, *growth]
    )
    assert list(pa.life_summary(fit, at={"sex": "M"}).estimate) == pytest.approx(
        [1 / male, 0, -inf]
    )
    alive = np.array([share, 1 - share]) * np.exp(-5 * fit.death)
    later = pa.life_summary(fit, age=5).estimate["life_expectancy"]
    assert later == pytest.approx(np.average(1 / fit.death, weights=alive))


@pytest.mark.filterwarnings("ignore:Over 1% of the net reproduction")
def test_measurements_are_averaged_and_series_are_held():
    model = pa.Model(pa.Rate(effects="mass + food"), pa.Rate(effects="age"))
    fit = pa.fit(model, HERD, environment=FOOD)
    table, food = pa.life_summary(fit), FOOD.food[:20].mean()
    h0, mass, fed, b0, ageing = fit.params
    h, able = h0 * np.exp(mass * YOUNG.mass + fed * food), YOUNG.sex == "F"
    young = lambda r: (b0 / (h[able] + r - ageing)).sum() / len(h)  # noqa: E731
    root = optimize.brentq(lambda r: young(r) - 1, ageing - h[able].min() + 1e-9, 5)
    expected = [np.mean(1 / h), young(0), root]
    assert list(table.estimate) == pytest.approx(expected, rel=2e-4, abs=5e-5)  # growth is near 0
    assert table.attrs["held"] == pytest.approx({"food": food})


@pytest.mark.filterwarnings("ignore:Nobody was seen")
def test_a_weibull_rate_is_integrated_through_its_pole():
    fit = pa.fit(pa.Model(pa.Rate(effects="np.log(age)")), HERD)
    a, k = fit.params + [0, 1]
    expected = integrate.quad(lambda x: np.exp(-a * x**k / k), 0, inf)[0]
    assert pa.life_summary(fit).estimate.iloc[0] == pytest.approx(expected, rel=1e-4)


def test_an_inherited_trait_needs_a_level_and_all_its_young_count():
    model = pa.Model(pa.Rate(by="kind"), pa.Rate())
    traits = dict(traits={"kind": {"a": 0.5, "b": 0.5}}, inherited="kind")
    history = pa.simulate(model, death=[0.5, 1], birth=0.8, initial=200, horizon=2, rng=0, **traits)
    fit = pa.fit(model, history)
    with pytest.raises(ValueError, match="kind is inherited"):
        pa.life_summary(fit)
    _, h, b = fit.params
    assert list(pa.life_summary(fit, at={"kind": "b"}).estimate) == pytest.approx(
        [1 / h, b / h, b - h]
    )


def test_a_summary_is_of_one_period():
    fit = pa.fit(pa.Model(pa.Rate(periods=[0, 7, 20])), HERD)
    assert pa.life_summary(fit, at={"time": 3}).estimate.iloc[0] == pytest.approx(1 / fit.death[0])
    assert pa.life_summary(fit).attrs["held"] == {"time": 10}
    with pytest.raises(ValueError, match="no death rate at time = 25"):
        pa.life_summary(fit, at={"time": 25})


def test_the_explorer_takes_a_formula_and_a_group_and_gives_their_code():
    explorer = pa.explore_history(
        HERD, [0, 1, 5], effects="mass + food", by="sex", environment=FOOD
    )
    for formula, by in [("mass + food", "sex"), ("sex * food + I(np.abs(mass) > 0.5)", "")]:
        explorer.controls["by"].value, explorer.controls["effects"].value = by, formula
        exec(explorer.sentence.splitlines()[-1], names := {"pa": pa})
        fit = pa.fit(names["model"], HERD, environment=FOOD)
        assert f"AIC {fit.aic:.1f}" in explorer.sentence and "food" in fit.effects("birth").index
    for bad in ["mass +", "height", "np.log(mass)", "nothing(mass)", "(", "a ~ b", "mass[", "'"]:
        explorer.controls["effects"].value = bad
        assert explorer.sentence.startswith("There is nothing to show, because"), bad


def test_a_census_is_drawn_and_summed_up_by_group():
    fit = pa.fit(pa.Model(pa.Rate(by="sex"), pa.Rate()), HERD.census(np.arange(21), traits="sex"))
    _, lines, raw = plotted(fit)
    assert set(lines["death, sex = M"][:, 1]) == {fit.death[1]} and not raw
    assert pa.life_summary(fit, at={"sex": "M"}).estimate.iloc[0] == pytest.approx(1 / fit.death[1])
