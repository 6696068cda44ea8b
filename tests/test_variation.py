"""Scatter, runs of years, trends and unequal individuals, against theory and against R."""

import os
from math import inf

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import popage_nb as pa
from measure import variation
from popage_nb import Model, Rate

pytestmark = pytest.mark.filterwarnings("ignore::popage_nb.FragileWarning")
QUIET = dict(rng=0, progress=False)
real_data = pytest.mark.skipif(
    not os.environ.get("POPAGE_DATA"), reason="set POPAGE_DATA to the folder of real data"
)


def yearly_table(log_rates, exposure=1e7, seed=0):
    """One cell a year, with so many deaths that each year's rate is all but known."""
    deaths = np.random.default_rng(seed).poisson(exposure * np.exp(log_rates))
    rows = pd.DataFrame(dict(age="[0, 100)", year=range(len(deaths)), deaths=deaths))
    return pa.read_exposures(rows.assign(exposure=exposure), **variation.CELLS)


def runs(years, sd, correlation, seed):
    lags = abs(np.subtract.outer(np.arange(years), np.arange(years)))
    noise = np.random.default_rng(seed).normal(size=years)
    return np.linalg.cholesky(sd**2 * correlation**lags) @ noise


def test_a_scattered_table_has_the_errors_of_a_quasi_poisson_fit():
    """One rate in equal cells: the dispersion is the counts' variance over their mean."""
    table = yearly_table(-3 + runs(40, 0.1, 0, 1), exposure=1e5)
    deaths, fit = table.to_frame().deaths, pa.fit(Model(Rate()), table)
    assert_allclose(fit.dispersion("death"), deaths.var() / deaths.mean())
    assert_allclose(fit.table().std_error.iloc[0], deaths.sem() / 1e5)
    assert_allclose(np.ptp(fit.interval()), 2 * stats.t.ppf(0.975, 39) * deaths.sem() / 1e5, 1e-3)
    assert any("scatter" in note for note in fit.notes)


def test_poisson_tables_keep_their_intervals():
    fits = [pa.fit(Model(Rate()), yearly_table(np.full(40, -3), 1e4, seed)) for seed in range(100)]
    widened = sum(fit.dispersion("death") > 1 for fit in fits)
    assert widened <= stats.binom.ppf(0.999, 100, 0.05)


def test_compare_allows_for_scatter():
    """The scatter has no trend, and the quasi-likelihood ratio is close to a t test's square."""
    table = yearly_table(-3 + runs(60, 0.05, 0, 2))
    fits = [pa.fit(Model(Rate(effects=formula)), table) for formula in (None, "time")]
    line = stats.linregress(range(60), table.to_frame().deaths)
    wanted = stats.chi2.sf((line.slope / line.stderr) ** 2, 1)
    assert_allclose(pa.compare(fits).p_value.iloc[1], wanted, rtol=0.02)


@real_data
def test_england_and_wales_agree_with_r():
    assert [row["met"] for row in variation.quasi_poisson()] == [True] * 3


@real_data
def test_mortality_ahead_beats_lee_and_carter():
    assert list(variation.mortality_ahead())[-1]["met"]


@pytest.fixture(scope="module")
def in_runs():
    """Years that come in runs, and that end on a very bad one."""
    logs = -3 + runs(60, 0.3, 0.7, 3)
    logs[-3:] += [0.2, 0.4, 0.6]
    return logs, pa.fit(Model(Rate(effects="ar1(year)")), yearly_table(logs))


def normal_reml(logs):
    """The level, sd and correlation of a normal autoregression."""
    lags, ones = abs(np.subtract.outer(*[np.arange(len(logs))] * 2)), np.ones(len(logs))

    def fitted(x):
        covariance = x[0] ** 2 * x[1] ** lags
        weights = np.linalg.solve(covariance, ones)
        level = weights @ logs / weights.sum()
        height = stats.multivariate_normal(level * ones, covariance).logpdf(logs)
        return np.log(weights.sum()) / 2 - height, level

    best = optimize.minimize(lambda x: fitted(x)[0], [0.3, 0.5], bounds=[(0.01, 2), (-0.99, 0.99)])
    return fitted(best.x)[1], *best.x


def test_ar1_finds_the_reml_estimates_of_an_autoregression(in_runs):
    logs, fit = in_runs
    row = fit.variation("death").iloc[0]
    assert_allclose([np.log(fit.death[0]), row.sd, row.correlation], normal_reml(logs), atol=0.005)


@pytest.mark.parametrize("method", ["individuals", "cohorts"])
def test_a_forecast_goes_on_from_the_last_year(in_runs, method):
    logs, fit = in_runs
    level, sd, correlation = normal_reml(logs)
    start = pd.DataFrame(dict(age=[1], count=20_000))
    options = dict(initial=start, known_rates=True, replicates=200, method=method)
    left = pa.forecast(fit, 1, **options, **QUIET).sizes[:, -1]
    next_year, spread = np.log(-np.log(left / 20_000)), sd * np.sqrt(1 - correlation**2)
    assert abs(next_year.mean() - level - correlation * (logs[-1] - level)) < 4 * spread / 200**0.5
    assert abs(next_year.std() / spread - 1) < 4 / 400**0.5


def test_simulated_years_have_their_correlation():
    model, n = Model(Rate(effects="ar1(year)")), 300
    effects = {"death": {"ar1(year)": (0.5, 0.6)}}
    lives = pa.simulate(model, death=0.005, effects=effects, initial=300_000, horizon=n, rng=0)
    years = lives.tabulate([0, inf], periods=range(n + 1))
    logs = np.log(years.deaths / years.exposure)
    assert abs(logs.autocorr() - 0.6) < 4 * np.sqrt((1 - 0.6**2) / n)


def test_runs_leave_the_growth_rate_of_one_class_alone():
    """It is the mean of b - h, whatever the order of the years."""
    model = Model(Rate(effects="ar1(year)"), Rate())
    rates = pa.assume(model, death=0.2, birth=0.3, effects={"death": {"ar1(year)": (0.4, 0.6)}})
    growth = pa.life_summary(rates).estimate.growth_rate
    assert_allclose(growth, 0.3 - 0.2 * np.exp(0.4**2 / 2), atol=0.002)


@pytest.fixture(scope="module")
def trending():
    """A random walk with a drift."""
    logs = -3 + np.cumsum(np.random.default_rng(4).normal(-0.02, 0.03, 50))
    return logs, pa.fit(Model(Rate(effects="trend(year)")), yearly_table(logs))


def test_a_trend_goes_on_with_widening_bands(trending):
    (logs, fit), ahead = trending, np.array([1, 5, 15])
    found, steps = np.log(fit.predict("death", {"year": 49 + ahead})), np.diff(logs)
    walk = steps.std(ddof=1) * np.sqrt(ahead + ahead**2 / 49)  # the sd, if the slope is steady
    assert (abs(found.rate - logs[-1] - ahead * steps.mean()) < walk).all()
    widths = (found.upper - found.lower) / (2 * 1.96 * walk)
    assert (widths > 0.85).all() and (widths < 2.5).all()


def test_projected_life_tables_follow_the_trend(trending):
    fit = trending[1]
    rates = fit.predict("death", {"year": range(60, 65)}).rate
    period, cohort = (pa.life_table(fit, [0, 5], at={key: 60}) for key in ("year", "cohort"))
    assert_allclose(period.survival[5], np.exp(-5 * rates[0]), rtol=1e-4)
    assert_allclose(cohort.survival[5], np.exp(-rates.sum()), rtol=1e-3)
    near = pa.life_table(fit, [0, 5], at={"year": 50})
    widths = [np.log(t.death_rate_upper[0] / t.death_rate_lower[0]) for t in (near, period)]
    assert widths[1] > 2.5 * widths[0]  # a random walk's grows by the root of 11


@pytest.mark.parametrize(("term", "needed"), [("ar1(year)", 5), ("trend(year)", 6)])
def test_too_few_years_are_refused(term, needed):
    with pytest.raises(ValueError, match=f"at least {needed} years, and the data have 4"):
        pa.fit(Model(Rate(effects=term)), yearly_table(np.full(4, -3)))


def test_one_level_is_refused():
    with pytest.raises(ValueError, match="at least two levels"):
        variation.fit_groups(variation.grouped_lives(30), "random(h)")


@pytest.mark.parametrize(
    ("crossed", "formula", "theirs"),
    [
        (0, "x + random(g)", [-1.63004, 0.296992, 0.020859, 0.013516, 0.506755]),
        (
            300,
            "x + random(g) + random(h)",
            [-1.605495, 0.307816, 0.025014, 0.013558, 0.47863, 0.254338],
        ),
    ],
)
def test_many_levels_agree_with_glmmtmb(crossed, formula, theirs):
    """Its figures are from `variation.by_glmmtmb`, on these lives."""
    fit = variation.fit_groups(variation.grouped_lives(1000, crossed), formula)
    ours = variation.figures_of(fit)
    assert_allclose(np.delete(ours, [2, 3]), np.delete(theirs, [2, 3]), rtol=1e-4)
    assert_allclose(ours[2:4], theirs[2:4], rtol=0.02)  # our information omits the determinant's


@pytest.mark.parametrize("term", ["random(id)", "random(mother)", "random(cohort)"])
def test_unequal_individuals_are_simulated_fitted_and_forecast(term):
    model = Model(Rate(), Rate(effects=term))
    truth = dict(death=0.3, birth=0.3, effects={"birth": {term: 0.5}})
    fit = pa.fit(model, pa.simulate(model, **truth, initial=600, horizon=12, rng=0))
    row = fit.variation("birth", level=0.9999).iloc[0]
    assert 0 < row.lower < 0.5 < row.upper
    sizes = pa.forecast(fit, 2, replicates=10, **QUIET).sizes
    assert (sizes[:, 0] == fit.data.size(12)).all() and np.ptp(sizes[:, -1])


def test_newborns_draw_new_effects():
    """Each lives for a mean of 2, with a birth rate whose mean is 0.4 exp(sd² / 2)."""
    model, truth = Model(Rate(), Rate(effects="random(id)")), dict(death=0.5, birth=0.4)
    rates = pa.assume(model, **truth, effects={"birth": {"random(id)": 0.7}})
    growth = 0.4 * np.exp(0.7**2 / 2) - 0.5
    assert_allclose(pa.life_summary(rates).estimate.growth_rate, growth)
    sizes = pa.forecast(rates, 4, ages=np.ones(2000), replicates=60, **QUIET).sizes[:, -1]
    assert abs(sizes.mean() - 2000 * np.exp(4 * growth)) < 4 * sizes.std() / 60**0.5
    with pytest.raises(ValueError, match=r"cohorts cannot take random\(id\)"):
        pa.forecast(rates, 4, ages=[1], method="cohorts")


@pytest.mark.parametrize(
    ("term", "value"),
    [("ar1(year)", (0.2, 0.5)), ("random(id)", 0.5), ("trend(year)", (0.05, 0.01))],
)
def test_a_study_takes_each_term(term, value):
    truth = dict(death=0.2, birth=0.2, effects={"birth": {term: value}})
    options = dict(sizes=[200], horizon=10, replicates=6)
    table = pa.study(Model(Rate(), Rate(effects=term)), **truth, **options, **QUIET).table()
    assert not table.failed.any() and (table.coverage >= 0.5).all()


@pytest.mark.parametrize(
    ("term", "needy", "content"),
    [
        ("random(id)", variation.MOTHERS, variation.STEADY),
        ("season(time)", variation.SEASONS, variation.STEADY),
    ],
)
def test_notes_name_a_missing_term_and_seldom_cry_wolf(term, needy, content):
    rng = np.random.default_rng(0)
    assert needy.noted(content.model, term, rng)
    alarms = sum(content.noted(content.model, term, rng) for _ in range(40))
    assert alarms <= stats.binom.ppf(0.999, 40, 0.05)


def test_a_note_names_runs_of_years(in_runs):
    fit = pa.fit(Model(Rate(effects="random(year)")), in_runs[1].data)
    assert any("ar1(year)" in note for note in fit.notes) and not in_runs[1].notes


def test_whole_years_leave_the_slope_on_density_unbiased():
    model, found = Model(Rate(effects="density"), Rate()), []
    truth = dict(death=0.1, birth=0.4, effects={"death": {"density": 1.5}}, K=300)
    for seed in range(8):
        lives = pa.simulate(model, **truth, initial=40, horizon=20, rng=seed)
        years = pa.History(
            *np.floor([lives.birth, lives.death]), start=0, end=20, K=300, resolution=1
        )
        found.append([pa.fit(Model(model.death), each).params[1] for each in (lives, years)])
    gaps = np.diff(found)
    assert abs(gaps.mean()) < 4 * gaps.std(ddof=1) / 8**0.5
