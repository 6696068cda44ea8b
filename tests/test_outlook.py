"""Comparisons, forecasts and life summaries, against hand calculations."""

import numpy as np
import pytest
import scipy
from numpy import inf, nan
from numpy.testing import assert_allclose

import popage_nb as pa
from measure.cases import CASES

FEW = pa.History([0, 0, 0, 0.0], [0.5, 1.5, 2, nan], start=0, end=2, exit=[nan, nan, nan, 1.5])


def test_the_likelihood_ratio_test_away_from_a_boundary():
    """Exposure is 3.5 below age 1, with one death, and 2 above it, with two."""
    fits = [pa.fit(pa.Model(pa.Rate(edges)), FEW) for edges in ([0, inf], [0, 1, inf])]
    gain = np.log(1 / 3.5) + 2 * np.log(2 / 2) - 3 * np.log(3 / 5.5)
    table = pa.compare(fits)
    assert table.against.tolist() == ["", "model 1"]
    assert_allclose(table.p_value, [nan, scipy.stats.chi2.sf(2 * gain, 1)])
    assert_allclose(table.aic.diff().iloc[1], 2 - 2 * gain)


def test_models_that_are_not_nested_get_no_test():
    history = CASES["age"].sample(500, 1)
    shapes = [pa.Rate([0, 1, inf]), pa.Rate([0, 0.5, 1.5, inf]), pa.Rate(density=pa.Ages())]
    assert pa.compare([pa.fit(pa.Model(shape), history) for shape in shapes]).p_value.isna().all()


def test_fits_that_cannot_be_compared_are_refused():
    history, model = CASES["age"].sample(500, 1), CASES["age"].model
    fit = pa.fit(model, history)
    others = {
        "different births": pa.fit(pa.Model(model.death), history),
        "same History": pa.fit(model, CASES["age"].sample(500, 2)),
        "likelihoods": pa.fit(model, history, method="paper"),
        "census shows no events": pa.fit(model, history.census([0, 0.5, 1])),
    }
    for message, other in others.items():
        with pytest.raises(ValueError, match=message):
            pa.compare([fit, other])


def test_residuals_account_for_every_event():
    history = CASES["age"].sample(1000, 1)
    table = pa.residuals(pa.fit(CASES["constant"].model, history)).table()
    totals = table.groupby(["kind", "by"])[["observed", "expected"]].sum()
    assert_allclose(totals.loc["death"], np.isfinite(history.death).sum())
    assert_allclose(totals.loc["birth"], len(history) - 1000)


@pytest.mark.filterwarnings("ignore:The model has no birth rate")
def test_a_forecast_mixes_over_the_uncertain_rate():
    """With h ~ Gamma(3.5, rate 5.5), one individual survives 2 units with chance E exp(-2h)."""
    fit, n = pa.fit(pa.Model(pa.Rate()), FEW), 3000
    for known, survival in {False: (5.5 / 7.5) ** 3.5, True: np.exp(-2 * 3 / 5.5)}.items():
        outlook = pa.forecast(fit, 2, ages=[1], replicates=n, known_rates=known, rng=1)
        assert abs(1 - outlook.probability_below(1) - survival) < 4 * np.sqrt(0.25 / n)
        assert outlook.times[[0, -1]].tolist() == [2, 4]


def test_newborns_are_fertile_with_the_observed_share():
    """The fertile grow at sb - h. The others are born at (1 - s)b times their number."""
    setting = dict(death=0.2, birth=1, initial=500, horizon=2, fertile_share=0.3)
    history = pa.simulate(CASES["constant"].model, **setting, rng=1)
    fit, s = pa.fit(CASES["constant"].model, history), history.fertile[history.birth > 0].mean()
    (h, b), alive = fit.params, np.isnan(history.death)
    now = [(alive & history.fertile).sum(), (alive & ~history.fertile).sum()]
    mean = (scipy.linalg.expm(3 * np.array([[s * b - h, 0], [(1 - s) * b, -h]])) @ now).sum()
    final = pa.forecast(fit, 3, replicates=400, known_rates=True, rng=1).sizes[:, -1]
    assert abs(final.mean() - mean) < 4 * final.std() / 20
    assert_allclose(pa.life_summary(fit).estimate, [1 / h, s * b / h, s * b - h])


def test_a_forecast_from_a_census_starts_at_its_last_count():
    census = CASES["constant"].sample(500, 1).census([0, 0.5, 1], [0, 0.5, 1, inf])
    outlook = pa.forecast(pa.fit(CASES["constant"].model, census), 1, replicates=20, rng=1)
    assert (outlook.sizes[:, 0] == census.sizes[-1]).all()


def test_a_forecast_past_the_classes_is_not_silent():
    fit = pa.fit(CASES["age"].model, CASES["age"].sample(200, 1))
    with pytest.warns(pa.FragileWarning, match="nobody dies"):
        pa.forecast(fit, 1, replicates=5)
    with pytest.warns(pa.FragileWarning, match="stops at age 2"):
        pa.life_summary(fit)


def test_a_life_summary_with_classes_and_crowding():
    model = pa.Model(pa.Rate([0, 1, inf]) + pa.Rate(density=pa.Ages()), pa.Rate([0.5, 2]))
    history = pa.simulate(model, death=[0.3, 0.1, 0.2], birth=2, initial=200, horizon=6, rng=1)
    fit = pa.fit(model, history)
    (young, old), (b,) = fit.death[:2] + 1.5 * fit.death[2], fit.birth

    def lived(low, high, r=0):
        def alive(x):
            return np.exp(-r * x - young * min(x, 1) - old * max(x - 1, 0))

        return scipy.integrate.quad(alive, low, 1)[0] + scipy.integrate.quad(alive, 1, high)[0]

    growth = scipy.optimize.brentq(lambda r: b * lived(0.5, 2, r) - 1, -3, 3)
    table = pa.life_summary(fit, density=1.5)
    assert_allclose(table.estimate, [lived(0, inf), b * lived(0.5, 2), growth], rtol=1e-7)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert_allclose(pa.life_summary(fit, density=1.5, age=3).estimate.iloc[0], 1 / old)
