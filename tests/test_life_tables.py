"""Life tables, equilibria and survival curves, against closed forms and a long simulation."""

import numpy as np
import pytest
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
