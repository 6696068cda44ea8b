"""Pictures, summaries, residuals and comparisons of fits to tables of exposure."""

import numpy as np
import pandas as pd
import pytest
import scipy

import popage_nb as pa

COLUMNS = dict(age="age", deaths="deaths", exposure="exposure")
YEARS = np.arange(2000, 2012)
FOOD = pd.DataFrame({"food": np.random.default_rng(0).normal(size=12)}, YEARS)


def fitted(table, *edges, **rate):
    return pa.fit(pa.Model(pa.Rate(*edges, **rate)), table, environment=FOOD)


def small():
    """Sixty deaths in 600 years."""
    frame = dict(age=[0, 5, 0, 5], sex=list("FFMM"), deaths=[10, 10, 20, 20])
    frame = pd.DataFrame(frame).assign(exposure=[200, 100, 200, 100])
    return pa.read_exposures(frame, **COLUMNS, traits=["sex"])


def gompertz(seed, by_year=0.0, by_cell=0.0, food=0.0):
    rng = np.random.default_rng(seed)
    age, year = (x.ravel() for x in np.meshgrid(np.arange(40), np.arange(12)))
    luck = by_year * rng.normal(size=12)[year] + by_cell * rng.normal(size=len(age))
    rate = np.exp(-4 + 0.05 * age + luck + food * FOOD.food.to_numpy()[year])
    frame = dict(age=age, time=YEARS[year], deaths=rng.poisson(2000 * rate), exposure=2000)
    return pa.read_exposures(pd.DataFrame(frame), **COLUMNS, time="time")


def test_residuals_by_hand():
    check = pa.residuals(fitted(small()), against="sex")
    table = check.table()
    assert table.by.tolist() == ["age", "age", "sex", "sex"]
    assert table.low.tolist() == [0, 5, "F", "M"]
    assert table.observed.tolist() == [30, 30, 20, 40]
    expected = np.array([40, 20, 30, 30])
    assert np.allclose(table.expected, expected)
    assert np.allclose(table.residual, [-10, 10, -10, 10] / np.sqrt(expected))
    assert check.df == 2 and np.isclose(check.statistic, (100 / expected).sum())


def test_only_the_panels_that_exist_are_drawn():
    for check, labels in (
        (pa.residuals(fitted(small())), ["age"]),
        (pa.residuals(fitted(gompertz(0)), against="food"), ["age", "time", "food"]),
    ):
        axes = check.plot()
        assert [ax.get_xlabel() for ax in axes] == labels and axes[0].figure.axes == axes


def test_a_right_model_has_uniform_p_values_and_no_notes():
    fits = [fitted(gompertz(seed), effects="age") for seed in range(40)]
    assert scipy.stats.kstest([pa.residuals(f).p_value for f in fits], "uniform").pvalue > 0.001
    assert sum("too narrow" in note for f in fits for note in f.notes) <= 1


def test_residuals_find_a_series_that_was_left_out():
    table = gompertz(0, food=0.1)
    assert pa.residuals(fitted(table, effects="age"), against="food").p_value < 1e-6
    assert pa.residuals(fitted(table, effects="age + food"), against="food").p_value > 0.001


def test_notes_on_years_and_cells():
    years = gompertz(0, by_year=0.2)
    assert any("year to year" in note for note in fitted(years, effects="age").notes)
    assert not any("too narrow" in n for n in fitted(years, effects="age + random(year)").notes)
    assert any("widened" in n for n in fitted(gompertz(0, by_cell=0.3), effects="age").notes)


def test_formulas_are_nested_by_their_columns():
    table = gompertz(0)
    fits = {text: fitted(table, effects=text) for text in ("age", "time + food", "age + food")}
    result = pa.compare(fits)
    gain = fits["age + food"].log_likelihood - fits["age"].log_likelihood
    assert result.against.tolist() == ["", "", "age"]
    assert np.isclose(result.p_value.iloc[2], scipy.stats.chi2.sf(2 * gain, 1))


def test_raw_rates_and_life_expectancy_by_hand():
    fit = fitted(small(), by="sex")
    assert np.isclose(pa.life_summary(fit, at={"sex": "M"}).estimate.iloc[0], 300 / 40)
    heights = np.concatenate([line.get_ydata() for line in fit.plot().lines]).astype(float)
    for raw in (10 / 200, 10 / 100, 20 / 100):
        assert np.isclose(heights, raw).any()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: pa.compare([f, fitted(gompertz(0))]), "same table"),
        (lambda f: pa.residuals(f, against="mass"), "unknown variable 'mass'"),
        (lambda f: pa.residuals(f, against="density"), "does not show"),
        (lambda f: pa.residuals(f, against="year"), "without time="),
        (lambda f: f.plot(against="time"), "without time="),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call(fitted(small(), by="sex"))


def test_models_of_different_deaths_are_not_compared():
    with pytest.warns(pa.FragileWarning, match="Left out 30 deaths"):
        young = fitted(small(), [0, 5])
    with pytest.raises(ValueError, match="different deaths"):
        pa.compare([young, fitted(small())])


def test_curves_over_few_years_are_nested_and_tested():
    frame = gompertz(0, food=0.1).to_frame().query("time < 2005")
    table = pa.read_exposures(frame, **COLUMNS, time="time")
    texts = ("age", "age + s(time)", "s(age) + s(time)")
    fits = {text: fitted(table, effects=text) for text in texts}
    result = pa.compare(fits)
    assert result.against.tolist() == ["", *texts[:2]]
    assert result.p_value.iloc[1] < 1e-4 < result.p_value.iloc[2]
    assert "try others in against=" in repr(pa.residuals(fits[texts[2]]))
