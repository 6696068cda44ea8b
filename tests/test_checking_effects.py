"""Residuals and comparisons of models with groups, periods and effects."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, uniform
from test_effects import AUTUMN, FOOD, WILD, herd

import popage_nb as pa
from popage_nb import Rate

inf, HERD = np.inf, herd()
EDGES, EVERYTHING = [0, 1, 5, inf], ["sex", "mass", "food"]


def deaths(rate, history=HERD):
    return pa.fit(pa.Model(rate, densities=AUTUMN), history, environment=FOOD)


def test_expected_deaths_by_sex_are_the_rate_times_the_exposure():
    table = pd.read_csv(WILD / "herd.csv")
    lived = (table.death.fillna(20).clip(0, 20) - table.birth.clip(0, 20)).groupby(table.sex).sum()
    fit = deaths(Rate())
    rows = pa.residuals(fit, against="sex").table().query("by == 'sex'")
    assert list(rows.low) == list(rows.high) == ["F", "M"]
    assert np.allclose(rows.expected, fit.death[0] * lived)


@pytest.mark.parametrize("mothers", [True, False])
@pytest.mark.parametrize(
    "rate",
    [
        Rate(EDGES, by="sex", periods=[0, 7.5, 20]),
        Rate(EDGES, effects="sex + mass + food + density"),
        Rate(effects="age") + Rate(),
        Rate(EDGES, density=pa.Density(where={"sex": "F"}, every=1)),
    ],
)
def test_every_margin_expects_as_many_as_were_seen(rate, mothers):
    model = pa.Model(rate, Rate([1, 5, inf], effects="food + autumn"), densities=AUTUMN)
    fit = pa.fit(model, herd(mothers=mothers), environment=FOOD)
    check = pa.residuals(fit, against=[*EVERYTHING, "autumn", "cohort", "year", "density"])
    totals = check.table().groupby(["kind", "by"])[["observed", "expected"]].sum()
    assert len(totals) == (20 if mothers else 16)  # no mother, no age, sex, mass or cohort
    assert np.allclose(totals.expected, totals.observed, atol=1.5)
    assert len(check.plot()) == 10


def test_groups_that_the_model_fits_have_no_residual():
    for rate in Rate(EDGES, by="sex"), Rate(EDGES, effects="sex + mass"):
        rows = pa.residuals(deaths(rate), against="sex").table().query("by == 'sex'")
        assert abs(rows.residual).max() < 0.02


def test_a_missing_trait_is_a_group():
    traits = {"sex": ["F", "M", None, None], "mass": [1, np.nan, 2, 2]}
    lives = pa.History(np.zeros(4), [1, 2, 3, 4], traits=traits, start=0, end=5)
    check = pa.residuals(pa.fit(pa.Model(Rate()), lives), against=["sex", "mass"])
    sex, mass = (check.table().query(f"by == '{name}'") for name in traits)
    assert list(sex.low) == ["F", "M", "missing"]
    assert np.allclose(sex.expected, 0.4 * np.array([1, 2, 7]))
    assert np.isnan(mass.low.iloc[-1])
    assert np.allclose(mass.expected, 0.4 * np.array([1, 7, 2]))
    assert len(check.plot()) == 5


def test_an_environment_may_come_after_the_fit():
    fit = pa.fit(pa.Model(Rate(EDGES)), HERD)
    with pytest.raises(ValueError, match=r"unknown variable 'food'.*sex.*mass"):
        pa.residuals(fit, against="food")
    with pytest.raises(ValueError, match="against must be"):
        pa.residuals(fit, against=3)
    late = pa.residuals(fit, against="food", environment=FOOD)
    assert late.statistic == pytest.approx(
        pa.residuals(deaths(Rate(EDGES)), against="food").statistic
    )


def model_with(effects):
    return pa.Model(Rate([0, 1, inf], effects=effects), Rate(effects="density"))


def simulated(seed):
    return pa.simulate(
        model_with("sex + mass + food"),
        death=[0.4, 0.2],
        birth=1.5,
        effects={
            "death": {"sex[T.M]": 0.5, "mass": -0.5, "food": -0.4},
            "birth": {"density": -0.4},
        },
        traits={"sex": {"F": 0.5, "M": 0.5}, "mass": uniform(-1, 2)},
        fertile=("sex", "F"),
        environment=FOOD,
        initial=150,
        K=150,
        horizon=20,
        rng=seed,
    )


def p_value(effects, history):
    fit = pa.fit(model_with(effects), history, environment=FOOD)
    return pa.residuals(fit, against=EVERYTHING).p_value


def test_residuals_keep_their_level_with_effects():
    p = np.array([p_value("sex + mass + food", simulated(seed)) for seed in range(60)])
    assert abs(p.mean() - 0.5) < 3 * np.sqrt(1 / 12 / 60)
    assert np.mean(p < 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 60)


@pytest.mark.parametrize("effects", ["mass + food", "sex + food", "sex + mass"])
def test_residuals_find_what_was_left_out(effects):
    assert p_value(effects, simulated(0)) < 0.01


def test_p_values_agree_with_the_reference_likelihoods():
    fits = json.loads((WILD / "herd.expected.json").read_text())["fits"]
    for small, big, df in (fits[0], fits[2], 2), (fits[2], fits[3], 1):
        table = pa.compare([deaths(Rate(EDGES, effects=each["effects"])) for each in (small, big)])
        statistic = 2 * (big["log_likelihood"] - small["log_likelihood"])
        assert chi2.isf(table.p_value.iloc[1], df) == pytest.approx(statistic, abs=0.02)


@pytest.mark.parametrize(
    ("small", "big", "df", "share"),
    [
        (Rate(EDGES), Rate(EDGES, by="sex"), 3, 1),
        (Rate(EDGES), Rate(EDGES, periods=[0, 7.5, 20]), 3, 1),
        (Rate(EDGES), Rate(EDGES, effects="food"), 1, 1),
        (Rate(EDGES, effects="sex"), Rate(EDGES, by="sex"), 2, 1),
        (Rate(by="sex"), Rate(effects="sex + mass"), 1, 1),
        (Rate(effects="food"), Rate(effects="C(year)"), 18, 1),
        (Rate(density=pa.Ages()), Rate(effects="np.log(density)"), 1, 1),
        (
            Rate([0, 1, inf], effects="sex"),
            Rate([0, 1], effects="sex") + Rate([1, inf], effects="sex"),
            1,
            1,
        ),
        (Rate(effects="age"), Rate(effects="age") + Rate(), 1, 0.5),
    ],
)
def test_nested_models_get_the_right_law(small, big, df, share):
    table = pa.compare([deaths(small), deaths(big)])
    by_hand = share * chi2.sf(2 * table.log_likelihood.diff().iloc[1], df)
    assert table.p_value.iloc[1] == pytest.approx(by_hand, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("small", "big"),
    [
        (Rate(effects="sex"), Rate(effects="mass + food")),
        (Rate(EDGES, by="sex"), Rate(EDGES, effects="sex + mass + food + age")),
        (Rate(periods=[0, 7.5, 20]), Rate(periods=[0, 5, 7.6, 20])),
        (Rate(effects="age"), Rate(EDGES)),
        (Rate(effects="autumn"), Rate(effects="density + sex")),
    ],
)
def test_other_models_get_only_an_aic(small, big):
    table = pa.compare([deaths(small), deaths(big)])
    assert list(table.against) == ["", ""]
    assert np.isfinite(table.aic).all()


def test_no_p_value_where_a_slope_loses_its_meaning():
    makeham = Rate(effects="age") + Rate()
    for small, big in (makeham, Rate(effects="age") + makeham), (Rate(), makeham):
        row = pa.compare([deaths(small), deaths(big)]).iloc[1]
        assert row.against == "model 1"
        assert np.isnan(row.p_value)


def test_density_in_effects_warns_of_wandering():
    constant, crowded = (pa.Model(rate, Rate()) for rate in (Rate(), Rate(effects="density")))
    with pytest.warns(UserWarning, match="no clear trend"):
        for seed in range(20):
            history = pa.simulate(constant, death=1, birth=1, initial=200, horizon=10, rng=seed)
            pa.compare([pa.fit(model, history) for model in (constant, crowded)])


@pytest.mark.parametrize("effects", [None, "sex + food"])
def test_replicates_take_traits_and_an_environment(effects):
    history = simulated(0)
    small = pa.fit(model_with(effects), history, environment=FOOD if effects else None)
    big = pa.fit(model_with("sex + mass + food"), history, environment=FOOD)
    assert pa.compare([small, big], replicates=9, rng=1).p_value.iloc[1] == 0.1


def test_replicates_agree_with_the_formula_and_across_workers():
    formulas = "sex + mass + food", "sex * food + mass"
    fits = [pa.fit(model_with(each), simulated(0), environment=FOOD) for each in formulas]
    one, two = (pa.compare(fits, replicates=39, rng=1, n_jobs=n).p_value.iloc[1] for n in (1, 2))
    assert one == two
    assert abs(one - pa.compare(fits).p_value.iloc[1]) < 3 * np.sqrt(0.25 / 39)
