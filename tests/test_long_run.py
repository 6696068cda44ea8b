"""Summaries agree with the population that the rates describe, through seasons and years."""

import warnings
from math import exp, inf, log

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import popage_nb as pa
from measure import projections
from popage_nb import Ages, Density, Model, Rate
from popage_nb.dynamics.scenarios import EnvironmentBootstrap
from popage_nb.model.events import Years
from popage_nb.readers.environments import as_environment

SEXES = projections.SEXES
COSINE = "I(np.cos(2 * np.pi * time))"
pytestmark = pytest.mark.filterwarnings("error::popage_nb.FragileWarning")


def summary(rates, **options):
    return pa.life_summary(rates, **options).estimate


def seasonal(formula=COSINE, **years):
    model = Model(Rate(), Rate(effects=formula), **years)
    return pa.assume(model, death=0.6, birth=0.4, effects={"birth": {formula: 1.5}})


def test_seasonal_births_grow_at_their_mean():
    """The mean of exp(a cos) is Bessel's I₀(a)."""
    table = pa.life_summary(seasonal())
    assert_allclose(table.estimate["growth_rate"], 0.4 * special.i0(1.5) - 0.6, atol=1e-4)
    assert table.attrs == {"held": {}, "averaged": [], "running": ["time"]}


def test_a_season_that_is_held_or_is_not_yearly_is_warned_of():
    with pytest.warns(pa.FragileWarning, match="stays at that moment"):
        assert_allclose(summary(seasonal(), at={"time": 0})["growth_rate"], 0.4 * exp(1.5) - 0.6)
    with pytest.warns(pa.FragileWarning) as caught:
        summary(seasonal("I(np.cos(2 * np.pi * time / 365))"))
    assert any("year_length" in str(warning.message) for warning in caught)


def spring_calves(shift=0.0):
    """Calves are born in the first quarter of the year, and half-year-olds die only in the last."""
    winter, spring = (f"I((time - {shift}) % 1 {part})" for part in (">= 0.75", "< 0.25"))
    model = Model(
        Rate([0, 0.5], effects=winter) + Rate([1, inf]),
        Rate([1, inf], effects=spring),
        year_start=shift,
    )
    effects = {"death": {winter: 30}, "birth": {spring: 30}}
    return pa.assume(model, death=[9 * exp(-30), 0.5], birth=3 * exp(-30), effects=effects)


@pytest.mark.parametrize("shift", [0, 0.37])
def test_the_young_meet_only_the_seasons_that_follow_their_birth(shift):
    """No calf is under half a year old in winter, so all live to 1, and then for 1 / 0.5 more."""
    rates = spring_calves(shift)
    assert_allclose(summary(rates)["life_expectancy"], 3, rtol=2e-3)
    assert_allclose(pa.life_table(rates, [0, 1, 3]).survival, [1, 1, exp(-1)], rtol=3e-3)


def test_a_series_with_short_rows_has_seasons_too():
    cold = pd.DataFrame({"cold": np.tile([2.0, 0, 0, 0], 5)}, np.arange(20) / 4)
    model = Model(Rate(effects="cold"), Rate())
    rates = pa.assume(model, death=0.1, birth=0.3, effects={"death": {"cold": 1}}, environment=cold)
    assert_allclose(summary(rates)["growth_rate"], 0.3 - 0.1 * (exp(2) + 3) / 4, atol=2e-4)


def test_a_yearly_series_that_swings_widely_is_not_held_in_silence():
    food = pd.DataFrame({"food": [-1.0, 1] * 3})
    model = Model(Rate(effects="food"), Rate())
    rates = pa.assume(model, death=0.1, birth=0.3, effects={"death": {"food": 1}}, environment=food)
    with pytest.warns(pa.FragileWarning, match=f"{np.cosh(1):.2f} times"):
        assert_allclose(summary(rates)["growth_rate"], 0.2)
    assert_allclose(summary(rates, at={"food": 0})["growth_rate"], 0.2)


def test_random_years_give_the_mean_growth_and_the_mean_life():
    """A life begins evenly through a year, and then meets independent years."""
    model, h, sd = Model(Rate(effects="random(year)"), Rate()), 0.2, 0.9
    rates = pa.assume(model, death=h, birth=0.28, effects={"death": {"random(year)": sd}})

    def mean(f):
        return stats.norm.expect(lambda z: f(h * exp(sd * z)), lb=-7, ub=7)

    through, lived = mean(lambda m: exp(-m)), mean(lambda m: special.exprel(-m))
    life = mean(lambda m: (1 - special.exprel(-m)) / m) + lived * lived / (1 - through)
    assert_allclose(summary(rates)[:2], [life, 0.28 * life], rtol=0.02)
    assert_allclose(summary(rates)["growth_rate"], 0.28 - h * exp(sd**2 / 2), atol=5e-4)


def test_a_year_that_was_seen_has_its_own_rates():
    model = Model(Rate(effects="year + random(year)"))
    effects = {"death": {"year": 0, "random(year)": 0.5}}
    fit = pa.fit(
        model, pa.simulate(model, death=0.1, effects=effects, initial=5000, horizon=8, rng=0)
    )
    own = fit.predict("death", {"year": 3}).rate.iloc[0]
    assert_allclose(summary(fit, at={"year": 3})["life_expectancy"], 1 / own)
    assert pa.life_summary(fit).attrs["running"] == ["random(year)"]


@pytest.mark.parametrize("seed", [0, 1])
def test_growth_is_the_slope_of_the_forecast(seed):
    growth, slope, error = projections.growth_and_slope(seed, futures=100)
    assert abs(growth - slope) < 4 * error


def test_a_cohort_meets_the_periods_and_series_of_its_own_life():
    food = pd.DataFrame({"food": [0.0, 0, 1, 1, 2, 2]})
    model = Model(Rate(periods=[0, 3, 6], effects="food"))
    rates = pa.assume(model, death=[0.1, 0.2], effects={"death": {"food": 1}}, environment=food)
    lost = np.cumsum([0, 0.1, 0.1 * exp(1), 0.2 * exp(1), 0.2 * exp(2)])
    table = pa.life_table(rates, range(5), at={"cohort": 1})
    assert_allclose(table.survival, np.exp(-lost))
    with pytest.raises(ValueError, match="cannot hold both"):
        pa.life_table(rates, [0], at={"cohort": 1, "time": 2})


def test_a_cohort_follows_a_trend_and_is_warned_when_it_leaves_the_data():
    model = Model(Rate(effects="time"))
    lives = pa.simulate(
        model, death=0.1, effects={"death": {"time": 0.1}}, initial=3000, horizon=9, rng=0
    )
    fit = pa.fit(model, lives)
    h, slope = fit.params
    with pytest.warns(pa.FragileWarning, match="outside the data"):
        found = summary(fit, at={"cohort": 4})["life_expectancy"]
    wanted = integrate.quad(lambda x: exp(-h / slope * exp(4 * slope) * np.expm1(slope * x)), 0, 80)
    assert_allclose(found, wanted[0], rtol=1e-4)
    line = fit.plot(at={"cohort": 4}, raw=False).lines[-1]
    assert_allclose(line.get_ydata(), h * np.exp(slope * (4 + line.get_xdata())), rtol=1e-4)
    plt.close("all")


def test_the_equilibrium_with_seasons_is_the_mean_size():
    """The log size repeats, so the mean of b - h - c n over a year is 0."""
    model = Model(Rate() + Rate(density=Ages()), Rate(effects=COSINE))
    rates = pa.assume(model, death=[0.2, 1e-8], birth=0.4, effects={"birth": {COSINE: 1.5}})
    assert_allclose(
        pa.equilibrium(rates).estimate["size"], (0.4 * special.i0(1.5) - 0.2) * 1e8, rtol=2e-3
    )


def test_the_equilibrium_with_a_yearly_count_is_the_mean_of_the_limit():
    model = Model(
        Rate(effects="count"), Rate([1, inf], effects=COSINE), {"count": Density(every=1, at=0.3)}
    )
    truth = dict(death=0.1, birth=0.5, effects={"death": {"count": 1}, "birth": {COSINE: 2}}, K=100)
    sizes = 100 * pa.limit(model, **truth, initial=100, horizon=30).size(
        np.linspace(29, 30, 101)[1:]
    )
    assert_allclose(
        pa.equilibrium(pa.assume(model, **truth)).estimate["size"], sizes.mean(), rtol=5e-3
    )


def on_a_clock(start, length):
    """One herd with seasons, random years and monthly food, on a clock that is moved or scaled."""
    rng, formula = np.random.default_rng(0), "food + season(time, k=6) + random(year)"
    food = pd.DataFrame({"food": rng.normal(size=8 * 12) / 3}, np.arange(8 * 12) / 12)
    effects = {
        "food": -0.3,
        "season(time, k=6)": lambda t: np.sin(2 * np.pi * t),
        "random(year)": 0.3,
    }
    truth = dict(death=[0.4, 0.2], birth=0.5, effects={"death": effects}, environment=food)
    lives = pa.simulate(
        Model(Rate([0, 1, inf], effects=formula), Rate([1, inf])),
        **truth,
        initial=500,
        horizon=8,
        rng=0,
    )

    birth, death = (start + length * t for t in (lives.birth, lives.death))
    moved = pa.History(birth, death, mother=lives.mother, start=start, end=start + 8 * length)
    rates = Rate([0, length, inf], effects=formula), Rate([length, inf])
    model = Model(*rates, year_start=start, year_length=length)
    fit = pa.fit(model, moved, environment=food.set_axis(start + length * food.index))
    future = pa.forecast(fit, 3 * length, method="cohorts", replicates=200, rng=0).sizes[:, -1]
    plain = pa.fit(
        Model(Rate([0, length, inf]), rates[1], year_start=start, year_length=length), moved
    )
    notes = [note for note in plain.notes if "year to year" in note]
    return (
        fit.variation("death").to_numpy()[-1],
        summary(fit) * [1 / length, 1, length],
        future,
        notes,
    )


@pytest.mark.filterwarnings("ignore::popage_nb.FragileWarning")
@pytest.mark.parametrize(("start", "length"), [(0.4, 1), (150, 365.25)])
def test_the_clock_makes_no_difference(start, length):
    (spread, life, future, notes), wanted = on_a_clock(start, length), on_a_clock(0, 1)
    assert_allclose(spread, wanted[0], rtol=2e-3)
    assert_allclose(life, wanted[1], rtol=2e-3)
    assert abs(future.mean() - wanted[2].mean()) < 4 * future.std() * np.sqrt(2 / 200)
    assert notes == wanted[3] and notes


def test_a_simulation_and_a_resampled_past_keep_to_the_model_s_years():
    model = Model(Rate(effects="food + random(year)"), year_start=0.5)
    food = pd.DataFrame({"food": np.repeat([0.0, 1, 2, 3, 4], [1, 2, 2, 2, 1])}, np.arange(8) / 2)
    effects = {"death": {"food": 0, "random(year)": 1}}
    lives = pa.simulate(
        model, death=0.1, effects=effects, environment=food, initial=200_000, horizon=4, rng=0
    )
    halves = lives.tabulate([0, inf], periods=np.arange(9) / 2)
    logs = np.log(halves.deaths / halves.exposure).to_numpy()
    errors = halves.deaths.to_numpy() ** -0.5
    assert (abs(logs[1:-1:2] - logs[2::2]) < 4 * np.hypot(errors[1:-1:2], errors[2::2])).all()

    past = EnvironmentBootstrap.of(as_environment(food).with_years(Years(0.5)), ["food"], 0, 4, 40)
    drawn = past(np.random.default_rng(0)).at(np.arange(4.75, 38.5, 0.5), ["food"])["food"]
    assert (drawn[::2] == drawn[1::2]).all() and set(drawn) <= {1, 2, 3}


@pytest.mark.parametrize(
    "wrong", [dict(year_length=0), dict(year_start=inf), dict(year_start="May")]
)
def test_bad_years_are_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Model(Rate(), **wrong)


def nudged_growth(model, values, k, step, **options):
    """The growth rate with one coefficient changed, a class on the log scale."""
    values = values.copy()
    values.iloc[k] = (
        values.iloc[k] + step if ": " in values.index[k] else values.iloc[k] * exp(step)
    )
    slopes = {
        e: {n.split(": ")[1]: x for n, x in values.items() if n.startswith(f"{e}: ")}
        for e in ("death", "birth")
    }
    for event, more in options.pop("more", {}).items():
        slopes[event] |= more
    classes = {
        e: [x for n, x in values.items() if n.startswith(e) and ": " not in n] for e in slopes
    }
    return summary(pa.assume(model, **classes, effects=slopes, **options))["growth_rate"]


@pytest.mark.parametrize("years", [False, True])
def test_sensitivities_are_the_slopes_of_the_growth_rate(years):
    formula = "mass + age" + f" + {COSINE} + random(year)" * years
    model = Model(
        Rate([0, 1, inf], effects=formula), Rate([1, 3, inf], effects=COSINE if years else None)
    )
    more = {"death": {"random(year)": 0.4}} if years else {}
    slopes = {"death": {"mass": -0.2, "age": 0.1}}
    if years:
        slopes = {"death": slopes["death"] | more["death"] | {COSINE: -0.7}, "birth": {COSINE: 1.5}}
    herd = dict(traits={"mass": {2: 0.5, 4: 0.5}}, fertile_share=0.5)
    rates = pa.assume(model, death=[1, 0.4], birth=[0.8, 1.2], effects=slopes, **herd)
    table, values = pa.sensitivity(rates), pd.Series(rates.params, rates.names)
    assert list(table.index) == list(rates.names) and (table.lower == table.upper).all()
    for k in range(0, len(values), 1 + 2 * years):
        low, high = (
            nudged_growth(model, values, k, step, more=more, **herd) for step in (-0.01, 0.01)
        )
        assert_allclose(table.estimate.iloc[k], (high - low) / 0.02, rtol=0.02 if years else 5e-3)


def test_a_sensitivity_has_an_interval_and_a_plot():
    """With constant rates the sensitivities are -h and b, so their intervals are nearly those."""
    model = Model(Rate(), Rate())
    fit = pa.fit(model, pa.simulate(model, death=0.2, birth=0.3, initial=500, horizon=5, rng=0))
    table = pa.sensitivity(fit)
    assert_allclose(np.sort(abs(table[["lower", "upper"]].to_numpy())), fit.interval(), rtol=0.01)
    assert_allclose(
        [bar.get_width() for bar in pa.plot_sensitivity(table).patches], fit.params * [-1, 1]
    )
    plt.close("all")


def test_the_classical_columns_by_hand():
    rates = pa.assume(Model(Rate([0, 1, inf]), Rate([1, 3])), death=[0.5, 0.2], birth=2, **SEXES)
    table, p = pa.life_table(rates, [0, 1], classical=True), exp(-0.5)
    lived = 1e5 * np.array([(1 - p) / 0.5, p / 0.2])
    wanted = dict(m=[0.5, 0.2], q=[1 - p, 1], l=[1e5, 1e5 * p], d=[1e5 * (1 - p), 1e5 * p], L=lived)
    wanted |= dict(T=[lived.sum(), lived[1]], e=[lived.sum() / 1e5, 5])
    assert_allclose(table, pd.DataFrame(wanted))
    assert list(table) == list(wanted)
    found = summary(rates, classical=True)
    assert_allclose(found["net_reproduction"], p * (1 - exp(-0.4)) / 0.2)
    assert_allclose(found["total_fertility"], 4)
    assert_allclose(found["generation_time"], log(found["net_reproduction"]) / found["growth_rate"])


def test_generation_time_with_no_growth_is_the_mean_age_of_mothers():
    rates = pa.assume(Model(Rate([3, inf]), Rate([1, 3])), death=1, birth=0.5)
    with pytest.warns(pa.FragileWarning, match="start at 3"):
        assert_allclose(summary(rates, classical=True)["generation_time"], 2, rtol=1e-5)


def test_steep_mortality_gets_a_log_axis():
    model = Model(Rate(effects="age"))
    lives = pa.simulate(
        model, death=1e-3, effects={"death": {"age": 0.1}}, initial=500, horizon=90, rng=0
    )
    fit = pa.fit(model, lives)
    assert [fit.plot(log=log).get_yscale() for log in (None, False)] == ["log", "linear"]
    plt.close("all")


def test_assumed_rates_ask_for_what_they_lack():
    model = Model(Rate(effects="food + density"), Rate())
    rates = pa.assume(model, death=0.1, birth=0.3, effects={"death": {"food": -1, "density": 0.01}})
    with pytest.raises(ValueError, match="value for 'food'"):
        summary(rates)
    with pytest.warns(pa.FragileWarning, match="at density 1"):
        summary(rates, at={"food": 0})
    assert_allclose(pa.equilibrium(rates, at={"food": 1}).estimate["size"], 100 * (log(3) + 1))
    with pytest.raises(ValueError, match="initial="):
        pa.forecast(rates, 1)
    with pytest.raises(ValueError, match="'food' in environment="):
        pa.forecast(rates, 1, ages=[1])
    with pytest.raises(ValueError, match="expected a Fit"):
        pa.residuals(rates)
    with pytest.raises(ValueError, match="constants from data"):
        pa.assume(Model(Rate(effects="scale(age)")), death=1, effects={"death": {"scale(age)": 1}})


def test_an_assumed_distribution_is_averaged_over():
    model = Model(Rate(effects="mass"))
    rates = pa.assume(
        model, death=0.2, effects={"death": {"mass": 0.5}}, traits={"mass": stats.norm(1)}
    )
    assert_allclose(summary(rates)["life_expectancy"], 5 * exp(-0.5 + 0.125), rtol=1e-3)


@pytest.mark.parametrize("by_rate", [False, True])
def test_growth_intervals_allow_for_the_share_of_daughters(by_rate):
    """Rates are near certain, and half of 40 newborns are daughters: r = b p - h."""
    sex = ["F"] * 4000 + ["F", "M"] * 20
    birth = np.r_[-np.ones(4000), np.linspace(0.1, 0.9, 40)]
    known = {} if by_rate else {"fertile": np.array(sex) == "F"}
    death = np.r_[np.linspace(0.01, 0.99, 8), np.full(4032, np.nan)]
    lives = pa.History(
        birth,
        death,
        start=0,
        end=1,
        mother=np.r_[[-1] * 4000, range(10, 50)],
        traits={"sex": sex},
        **known,
    )
    with warnings.catch_warnings(action="ignore"):
        fit = pa.fit(Model(Rate(), Rate(by="sex" if by_rate else None)), lives)
        row = pa.life_summary(fit, at={"sex": "F"}).loc["net_reproduction"]
    variance = 1 / 8 + 1 / 40 + 1 / 40  # of the logs of h, b and p
    assert_allclose(log(row.upper / row.lower), 2 * 1.96 * np.sqrt(variance), rtol=0.03)


def lives_that_change(**columns):
    """Forty who have two rows each, with deaths in both."""
    death = np.r_[np.full(40, np.nan), np.linspace(1.1, 2.9, 40), np.linspace(0.1, 0.9, 10)]
    spells = dict(entry=np.repeat([0, 1, 0], [40, 40, 10]), exit=np.r_[np.ones(40), [np.nan] * 50])
    return pa.History(
        np.zeros(90), death, **spells, id=np.r_[0:40, 0:40, 40:50], start=0, end=3, **columns
    )


def test_what_changes_in_life_is_refused_by_name():
    later = np.repeat([False, True, False], [40, 40, 10])
    fit = pa.fit(
        Model(Rate(by="state")), lives_that_change(traits={"state": np.where(later, "ill", "well")})
    )
    for job in (pa.life_summary, lambda fit: pa.forecast(fit, 1, ages=[1])):
        with pytest.raises(ValueError, match="state was seen to change"):
            job(fit)
    assert_allclose(summary(fit, at={"state": "ill"})["life_expectancy"], 1)
    with warnings.catch_warnings(action="ignore"):
        maturing = pa.fit(Model(Rate(), Rate()), lives_that_change(fertile=later))
    with pytest.raises(ValueError, match="fertility was seen to change"):
        pa.life_summary(maturing)


@pytest.mark.parametrize("effects", [None, "sex"])
def test_an_open_class_with_no_deaths_is_warned_of(effects):
    deaths = np.r_[np.linspace(0.1, 4, 48), np.nan, np.nan]
    lives = pa.History(np.zeros(50), deaths, start=0, end=6, traits={"sex": ["F", "M"] * 25})
    with warnings.catch_warnings(action="ignore"):
        fit = pa.fit(Model(Rate([0, 5, inf], effects=effects)), lives)
    with pytest.warns(pa.FragileWarning, match="no deaths"):
        pa.life_summary(fit)


@pytest.mark.parametrize("year", [0.1, 1, 365.25])
def test_pulses_with_no_last_age_are_summed_exactly(year):
    """Each year a share s survives and then bears m, so the population grows by s (1 + m)."""
    model, s, m = Model(Rate(), Rate(pulse=0.3), year_length=year), exp(-0.01), 0.6
    found = summary(pa.assume(model, death=0.01 / year, birth=m))
    assert_allclose(found["net_reproduction"], m * s / (1 - s), rtol=1e-10)
    assert_allclose(found["growth_rate"], log(s * (1 + m)) / year, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::popage_nb.FragileWarning")
def test_generation_time_with_a_pulse_and_steeply_rising_deaths():
    model = Model(Rate(effects="age"), Rate([1, inf], pulse=0))
    rates = pa.assume(model, death=0.2, birth=0.5, effects={"death": {"age": 0.1}})
    found = summary(rates, classical=True)
    assert_allclose(found["generation_time"], log(found["net_reproduction"]) / found["growth_rate"])
