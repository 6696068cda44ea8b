"""Life tables, equilibria and survival curves, against closed forms and a long simulation."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import exp1

import popage_nb as pa

AGES = np.array([0, 1, 2.5, 6])
SEXES = dict(traits={"sex": {"F": 0.5, "M": 0.5}}, fertile=("sex", "F"))


def fitted(model, **truth):
    return pa.fit(model, pa.simulate(model, rng=1, **truth))


@pytest.fixture(scope="module")
def constant():
    return fitted(pa.Model(pa.Rate(), pa.Rate()), death=0.2, birth=0.4, initial=300, horizon=5)


def test_constant_rates(constant):
    table, (h, b) = pa.life_table(constant, AGES), constant.params
    shares = -np.diff(np.exp(-b * np.append(AGES, np.inf)))
    expected = dict(survival=np.exp(-h * AGES), death_rate=h, birth_rate=b)
    expected |= dict(life_expectancy=1 / h, stable_share=shares, reproductive_value=1)
    assert table.index.name == "age"
    for name, values in expected.items():
        assert np.allclose(table[name], values)
    ends = np.exp(-np.outer(AGES, constant.interval()[0, ::-1]))
    assert np.allclose(table[["survival_lower", "survival_upper"]], ends, rtol=0.02)


def test_reproductive_value_rises_until_maturity():
    model = pa.Model(pa.Rate(), pa.Rate([2, np.inf]))
    fit = fitted(model, death=0.2, birth=0.6, initial=300, horizon=8)
    loss = fit.death[0] + pa.life_summary(fit).estimate["growth_rate"]
    table = pa.life_table(fit, AGES)
    assert np.allclose(table.reproductive_value, np.exp(loss * np.minimum(AGES, 2)))
    assert np.allclose(table.birth_rate, fit.birth[0] * (AGES >= 2))


def test_gompertz_with_no_births():
    lives = np.log1p(0.3 / 0.05 * np.random.default_rng(1).exponential(size=2000)) / 0.3
    history = pa.History(np.zeros(2000), lives, start=0, end=30)
    fit = pa.fit(pa.Model(pa.Rate(effects="age")), history)
    table, (a, b) = pa.life_table(fit, AGES), fit.params
    z = a / b * np.exp(b * AGES)
    assert np.allclose(table.death_rate, b * z)
    assert np.allclose(table.survival, np.exp(a / b - z), rtol=1e-4)
    assert np.allclose(table.life_expectancy, np.exp(z) * exp1(z) / b, rtol=1e-4)
    assert table.filter(regex="birth|stable|reproductive").isna().all().all()


def test_a_mix_of_sexes_is_averaged_over_survivors():
    history = pa.History([0] * 5, [1, 3, 0.5, 1, 1.5], start=0, end=3, traits={"sex": [*"FFMMM"]})
    fit = pa.fit(pa.Model(pa.Rate(by="sex")), history)
    females, males = 0.4 * np.exp(-AGES / 2), 0.6 * np.exp(-AGES)
    table = pa.life_table(fit, AGES)
    assert np.allclose(table.survival, females + males)
    assert np.allclose(table.life_expectancy, (2 * females + males) / (females + males))
    table = pa.life_table(fit, AGES, at={"sex": "M"})
    assert np.allclose(table.survival, np.exp(-AGES))
    assert table.attrs["held"] == {"sex": "M"}


@pytest.mark.parametrize("ages", [[], [1, 1], [-1, 2], [0, np.nan], [[0, 1]], "old"])
def test_bad_ages(constant, ages):
    with pytest.raises(ValueError, match="ages must"):
        pa.life_table(constant, ages)


def crowded_by(density):
    return pa.Model(pa.Rate() + pa.Rate(density=density), pa.Rate())


GROWING = dict(death=[0.2, 0.8], birth=1, initial=30, K=300, horizon=10)


def test_the_logistic_carrying_capacity():
    fit = fitted(crowded_by(pa.Ages()), **GROWING)
    table, (h, c, b) = pa.equilibrium(fit), fit.params
    assert np.allclose(table.estimate, np.array([300, 1]) * (b - h) / c)
    gradient = np.array([-1, -(b - h) / c, 1]) / c
    _, lower, upper = table.loc["density"]
    assert upper - lower == pytest.approx(3.92 * np.sqrt(gradient @ fit.cov @ gradient), rel=0.1)
    with pytest.raises(ValueError, match="every density"):
        pa.equilibrium(fit, at={"density": 1})


@pytest.mark.parametrize("every", [None, 1])
def test_a_density_of_adults(every):
    fit = fitted(crowded_by(pa.Density(pa.Ages(0.5), every=every)), **GROWING)
    h, c, b = fit.params
    assert pa.equilibrium(fit).estimate["density"] == pytest.approx((b - h) / c * np.exp(b / 2))


def test_a_density_of_one_sex_counts_everyone_in_the_size():
    model = crowded_by(pa.Density(where={"sex": "F"}))
    fit = fitted(model, **GROWING | SEXES | dict(birth=2))
    (h, c, b), history = fit.params, fit.data
    share = (history.traits["sex"] == "F")[history.birth > history.start].mean()
    for at in (None, {"sex": "F"}):
        found = pa.equilibrium(fit, at=at).estimate["density"]
        assert found == pytest.approx((share * b - h) / c / share)


def test_two_densities_and_a_long_simulation():
    death = pa.Rate([0, 1], density=pa.Ages(0, 1)) + pa.Rate([1, np.inf], density=pa.Ages(1))
    model = pa.Model(death, pa.Rate([1, np.inf]))
    history = pa.simulate(model, death=[1, 0.5], birth=1, initial=500, K=500, horizon=220, rng=1)
    fit = pa.fit(model, history)
    c, d, b = fit.params

    def adults(young):  # births replace the young who die or grow up
        return c * young**2 / -np.expm1(-c * young) / b

    young = brentq(lambda y: b * np.exp(-c * y) - d * adults(y), 0.01, 5)
    estimate, lower, upper = pa.equilibrium(fit).loc["density"]
    assert estimate == pytest.approx(young + adults(young), rel=1e-4)
    assert lower < estimate < upper

    born, died = history.birth, history.death
    ages = (t - born[(born <= t) & (t < died)] for t in np.arange(20, 220, 0.5))
    heads = np.array([np.histogram(row, [*AGES, np.inf])[0] for row in ages])
    batches = heads.reshape(10, -1, len(AGES)).mean(axis=1)
    sizes = batches.sum(axis=1)
    assert abs(sizes.mean() - 500 * estimate) < 4 * sizes.std(ddof=1) / np.sqrt(10)
    shares = batches / sizes[:, None]
    table = pa.life_table(fit, AGES, at={pa.Ages(0, 1): young, pa.Ages(1): adults(young)})
    errors = shares.std(axis=0, ddof=1) / np.sqrt(10)
    assert (abs(shares.mean(axis=0) - table.stable_share) < 4 * errors).all()


def test_growth_that_never_starts_or_never_stops(constant):
    with pytest.raises(ValueError, match="no rate depends on a density"):
        pa.equilibrium(constant)
    dwindling = fitted(
        crowded_by(pa.Ages()), **GROWING | dict(death=[1, 1], birth=0.2, initial=900)
    )
    with pytest.warns(pa.FragileWarning, match="never starts"):
        assert (pa.equilibrium(dwindling) == 0).all().all()
    helped = pa.Model(pa.Rate(), pa.Rate() + pa.Rate(density=pa.Ages()))
    booming = fitted(helped, death=0.1, birth=[0.5, 0.3], initial=300, K=300, horizon=2)
    with pytest.warns(pa.FragileWarning, match="never stops"):
        assert np.isinf(pa.equilibrium(booming)).all().all()


def test_an_equilibrium_far_beyond_the_data():
    model = pa.Model(pa.Rate(density=pa.Ages()), pa.Rate())
    fit = fitted(model, death=1, birth=1, initial=100, K=2000, horizon=1.5)
    with pytest.warns(pa.FragileWarning, match="far beyond"):
        assert pa.equilibrium(fit).estimate["density"] == pytest.approx(fit.birth[0] / fit.death[0])


def test_survival_curves_with_late_entry_and_spells():
    # At age 2, one of two dies. At age 4 the second is between spells, and one of two dies again.
    history = pa.History(
        birth=np.zeros(5),
        death=[2, np.inf, np.inf, 4, np.inf],
        entry=[1, 1, 4.5, 2, 3],
        exit=[np.inf, 3, 6, np.inf, 5],
        id=[0, 1, 1, 2, 3],
        start=0,
        end=6,
    )
    ax = pa.fit(pa.Model(pa.Rate()), history).plot_survival()
    (ages, survival), steps = ax.lines[0].get_data(), ax.lines[1].get_xydata()
    plt.close(ax.figure)
    assert np.allclose(steps, [[1, 1], [2, 0.5], [4, 0.25], [6, 0.25]])
    assert np.allclose(survival, np.exp(-2 / 8.5 * (ages - 1)))
    assert ax.get_ylabel() == "survival from age 1"
