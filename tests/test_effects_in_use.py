"""Fits with effects on awkward data and bad input, and the forecasts that they make."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
from test_effects import AUTUMN, FOOD, herd

import popage_nb as pa

inf, nan, HERD = np.inf, np.nan, herd()
SEXES = {"sex": {"F": 0.5, "M": 0.5}}


def with_traits(history=HERD, **traits):
    columns = dict(
        mother=history.mother, fertile=history.fertile, start=0, end=history.end, K=history.K
    )
    return pa.History(
        history.birth, history.death, traits=history.traits.assign(**traits), **columns
    )


def deaths(effects=None, history=HERD, environment=FOOD, **more):
    return pa.fit(
        pa.Model(pa.Rate([0, 1, inf], effects=effects, **more)), history, environment=environment
    )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: deaths("sexx"), "unknown variable 'sexx'.*age; time.*sex; mass; food"),
        (lambda: deaths("food", with_traits(food=1.0)), "'food' is used twice"),
        (lambda: pa.Model(pa.Rate(), densities={"age": pa.Density()}), "'age' is used twice"),
        (lambda: deaths("food", environment=FOOD[:12]), "covers the times 0 to 12"),
        (
            lambda: deaths("food", environment=FOOD.where(FOOD.food != 0.24)),
            "no value of 'food' at time 1",
        ),
        (
            lambda: deaths("mass + twice", with_traits(twice=2 * HERD.traits.mass)),
            "apart: death: mass; death: twice",
        ),
        (lambda: deaths("age + time + cohort"), "cannot tell"),
        (lambda: deaths("sex", by="sex"), "cannot tell"),
        (lambda: deaths("np.log(mass)"), r"np.log\(mass\) is not finite where mass = -"),
        (lambda: deaths("I(food / density)"), "mixes variables"),
        (lambda: deaths("age + age**2"), r"I\(x\*\*2\)"),
        (lambda: deaths("0 + sex"), "intercept"),
        (lambda: deaths("y ~ sex"), "no '~'"),
        (lambda: deaths("sex +* mass("), "cannot read"),
        (lambda: deaths("wiggle(mass)"), "wiggle"),
        (lambda: deaths(by="pod"), "no trait called 'pod'.*sex; mass"),
        (
            lambda: deaths("sex").predict("death", dict(age=1, sex="X")),
            "sex = X is a level that was not seen",
        ),
        (lambda: deaths("C(sex)").predict("death", dict(age=1, sex="X")), "not seen"),
        (lambda: deaths(by="sex").predict("death", dict(age=1, sex="X")), "not seen"),
        (lambda: deaths("sex + food").predict("death", dict(age=1)), "for: sex; food"),
        (lambda: pa.fit(pa.Model(birth=pa.Rate(effects="sex")), HERD), "only one level"),
        (
            lambda: pa.fit(pa.Model(pa.Rate(density=pa.Density(where={"sex": "f"}))), HERD),
            "nobody has",
        ),
        (
            lambda: pa.fit(pa.Model(pa.Rate(effects="age")), HERD, method="paper"),
            "paper's method.*effects",
        ),
        (
            lambda: pa.fit(pa.Model(pa.Rate(periods=[0, 5])), HERD, method="paper"),
            "paper's method.*periods",
        ),
        (
            lambda: pa.limit(pa.Model(pa.Rate(by="sex")), death=1, initial=1, horizon=1),
            "no trait called .sex",
        ),
        (
            lambda: pa.fit(pa.Model(pa.Rate(effects="age")), HERD.census([0, 1, 2])),
            "census.*effects",
        ),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_fit_with_no_peak_is_refused():
    all_at_one_age = pa.History(np.arange(5) / 7, np.arange(5) / 7 + 1.5, start=-1, end=4)
    with pytest.raises(ValueError, match="does not converge"):
        pa.fit(pa.Model(pa.Rate(effects="age")), all_at_one_age)


def test_a_missing_trait_matters_only_where_it_is_needed():
    died_young = HERD.death - HERD.birth < 1
    unsexed = with_traits(
        sex=HERD.traits.sex.mask(died_young), mass=HERD.traits.mass.where(HERD.fertile)
    )
    with pytest.raises(ValueError, match=f"'sex' is missing in {died_young.sum()} rows"):
        deaths("sex", unsexed)
    model = pa.Model(
        pa.Rate([0, 1]) + pa.Rate([1, inf], effects="sex"), pa.Rate([1, inf], effects="mass")
    )
    assert pa.fit(model, unsexed).params == pytest.approx(pa.fit(model, HERD).params)


@pytest.mark.parametrize(("label", "side"), [("safe", -1), ("a safe", 1)])
def test_a_group_with_no_events_has_a_one_sided_interval(label, side):
    spared = np.isnan(HERD.death) & (np.arange(len(HERD)) % 10 == 0)
    with pytest.warns(pa.FragileWarning, match="no events"):
        fit = deaths("pen + mass", with_traits(pen=np.where(spared, label, "main")))
    pen, mass = fit.effects("death").itertuples()
    assert pen.estimate == side * inf
    assert (pen.lower, pen.upper)[side > 0] == side * inf and -3 < side * (pen.upper, pen.lower)[
        side > 0
    ] < 3

    others = pa.History(
        HERD.birth[~spared], HERD.death[~spared], start=0, end=20, traits=HERD.traits[~spared]
    )
    without = deaths("mass", others).effects("death")
    assert (mass.estimate, mass.std_error) == pytest.approx(tuple(without.iloc[0, :2]), rel=1e-3)
    rate, lower, upper = fit.predict("death", dict(age=2, pen=label, mass=0)).iloc[0]
    assert rate == lower == 0 and 0 < upper < 1
    with pytest.warns(pa.FragileWarning, match="no birth rate"):
        assert pa.forecast(fit, 1, replicates=20, rng=0).sizes[:, -1].min() > 0


def test_makeham_with_no_constant_in_the_data_stops_at_zero():
    ages = scipy.stats.weibull_min(3).ppf((np.arange(300) + 0.5) / 300)  # none die in infancy
    history = pa.History(0 * ages, ages, start=0, end=5)
    both = pa.fit(pa.Model(pa.Rate(effects="age") + pa.Rate()), history).table()
    alone = pa.fit(pa.Model(pa.Rate(effects="age")), history)
    assert both.estimate.iloc[[0, 2]].tolist() == pytest.approx(alone.params, rel=1e-3)
    assert both.estimate.iloc[1] == both.lower.iloc[1] == 0 < both.upper.iloc[1] < 0.1


def test_siler_fits_from_the_default_start():
    siler = pa.Rate(effects="age") + pa.Rate() + pa.Rate(effects="age")
    truth = [0.3, 0.01, 1e-4, -1.5, 0.09]
    for seed in range(5):
        slopes = {"death": {"age": -1.5, "age #2": 0.09}}
        history = pa.simulate(
            pa.Model(siler),
            death=truth[:3],
            effects=slopes,
            initial=np.zeros(3000),
            horizon=130,
            rng=seed,
        )
        lower, upper = pa.fit(pa.Model(siler), history).interval(0.9999).T
        assert (lower < truth).all() and (truth < upper).all()


def test_unknown_mothers_against_the_likelihood_written_out():
    history = herd(mothers=False, end=6)
    fit = pa.fit(pa.Model(birth=pa.Rate([1, inf], effects="mass")), history)
    born, mass = history.birth[history.fertile], history.traits.mass.to_numpy()[history.fertile]
    begin, end = np.maximum(born + 1, 0), np.fmin(history.death[history.fertile], 6)
    times = history.birth[(history.birth > 0) & (history.birth <= 6), None]

    def minus_log_likelihood(b):
        rates = np.exp(b[0] + b[1] * mass)
        return (
            np.maximum(end - begin, 0) @ rates
            - np.log(((begin < times) & (times <= end)) @ rates).sum()
        )

    best = scipy.optimize.minimize(minus_log_likelihood, [0, 0], method="Nelder-Mead", tol=1e-9)
    assert abs(fit.params[1] - best.x[1]) < 0.01 * fit.effects("birth").std_error["mass"]
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.02)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (dict(effects="I(age >= 2.3)"), dict(edges=[0, 2.3, inf])),
        (dict(effects="I(time > 7.77)"), dict(periods=[0, 7.77, 20])),
        (dict(effects="I(density > 4.01)"), dict(density=pa.Ages(), levels=[0, 4.01, inf])),
        (dict(effects="C(year // 10) * sex"), dict(by="sex", periods=[0, 10, 20])),
        (dict(effects="I(mass > 0.25)"), dict(by="heavy")),
    ],
)
def test_a_jump_in_a_formula_is_the_same_as_an_edge(first, second):
    history = with_traits(heavy=HERD.traits.mass > 0.25)
    fits = [pa.fit(pa.Model(pa.Rate(**arguments)), history) for arguments in (first, second)]
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=1e-4)
    assert fits[0].params[0] == pytest.approx(fits[1].params[0], rel=1e-5)


def test_an_environment_by_dates():
    dated = FOOD.set_axis(pd.to_datetime([f"{2000 + year}-01-01" for year in FOOD.index]))[:20]
    slopes = [deaths("food", herd(2000), dated).params[-1], deaths("food").params[-1]]
    assert slopes[0] == pytest.approx(slopes[1], abs=0.004)  # the dates are up to a day off


MODEL = pa.Model(
    pa.Rate([0, 1, 5, inf], effects="sex + mass + food + density"),
    pa.Rate([1, 5, inf], effects="food + autumn"),
    densities=AUTUMN,
)


@pytest.fixture(scope="module")
def fit():
    return pa.fit(MODEL, HERD, environment=FOOD)


def test_names_regions_and_copies_cover_the_slopes(fit):
    assert fit.names[3:8] == (
        "death: sex[T.M]",
        "death: mass",
        "death: food",
        "death: density",
        "birth[1, 5)",
    )
    assert fit.cov.shape == (11, 11) and len(fit.death) == 3 and len(fit.birth) == 2
    assert np.allclose(fit.table().std_error, np.sqrt(fit.cov.diagonal()))
    region = fit.region(["death: mass", "death: food"])
    radius_squared = scipy.stats.chi2(2).ppf(0.95)
    assert region.area == pytest.approx(
        np.pi * radius_squared * np.linalg.det(fit.cov[4:6, 4:6]) ** 0.5, rel=1e-3
    )
    assert pickle.loads(pickle.dumps(fit)).table().equals(fit.table())


def test_a_forecast_follows_its_scenario_and_says_what_it_assumes(fit):
    options = dict(replicates=60, rng=0)
    resampled, lean, fat = (
        pa.forecast(fit, 6, environment=e, **options) for e in (None, {"food": -2}, FOOD * 0 + 2)
    )
    assert lean.band()[-1, 1] < np.median(resampled.sizes[:, -1]) < fat.band()[-1, 0]
    assert any("resampled" in note for note in resampled.notes)
    assert not any("resampled" in note for note in lean.notes)
    with pytest.raises(ValueError, match="but the forecast runs from 20 to 40"):
        pa.forecast(fit, 20, environment=FOOD, **options)

    females, males = (pa.forecast(fit, 6, where={"sex": sex}, **options) for sex in "FM")
    assert (females.sizes + males.sizes == resampled.sizes).all()
    assert females.sizes[0, 0] == np.sum(np.isnan(HERD.death) & HERD.fertile)
    assert (pa.forecast(fit, 6, n_jobs=2, **options).sizes == resampled.sizes).all()


def test_a_forecast_of_survivors_is_binomial():
    fit = pa.fit(pa.Model(pa.Rate(by="sex", periods=[0, 10, 20])), HERD)
    with pytest.warns(pa.FragileWarning, match="no birth rate"):
        future = pa.forecast(fit, 3, known_rates=True, replicates=300, rng=0)
    p = np.exp(-3 * fit.death[np.where(HERD.fertile, 1, 3)])[np.isnan(HERD.death)]
    assert abs(future.sizes[:, -1].mean() - p.sum()) < 4 * np.sqrt(p @ (1 - p) / 300)
    assert any("last period" in note for note in future.notes)


def test_a_forecast_sees_that_species_is_inherited():
    model = pa.Model(pa.Rate(), pa.Rate(by="species"))
    traits = {"species": {"a": 0.5, "b": 0.5}}
    history = pa.simulate(
        model,
        death=0.1,
        birth=[0.6, 0],
        traits=traits,
        inherited="species",
        initial=200,
        horizon=2,
        rng=0,
    )
    fit = pa.fit(model, history)
    future = pa.forecast(fit, 2, where={"species": "b"}, known_rates=True, replicates=20, rng=0)
    assert (np.diff(future.sizes) <= 0).all() and any("inherit species" in n for n in future.notes)


def test_males_need_no_birth_rate_in_a_forecast():
    with pytest.warns(pa.FragileWarning, match="No exposure.*sex=M"):
        fit = pa.fit(pa.Model(pa.Rate(), pa.Rate(by="sex")), HERD)
    assert pa.forecast(fit, 1, replicates=5, rng=0).sizes.shape == (5, 51)


def test_a_study_of_slopes():
    setting = dict(
        death=0.5,
        effects={"death": {"sex[T.M]": 0.4}},
        traits=SEXES,
        sizes=[400],
        replicates=100,
        rng=0,
    )
    row = pa.study(pa.Model(pa.Rate(effects="sex")), **setting).table().loc["death: sex[T.M]", 400]
    variance = sum(1 / (200 * -np.expm1(-rate)) for rate in (0.5, 0.5 * np.exp(0.4)))
    assert abs(row["mean"] - 0.4) < 4 * np.sqrt(variance / 100)
    assert row["variance"] == pytest.approx(variance, rel=4 * np.sqrt(2 / 100))
