"""Good and bad years, smooth curves and litters."""

import numpy as np
import pandas as pd
import pytest
import scipy
from test_effects import FOOD, herd

import popage_nb as pa
from measure.cases import reference

inf, nan = np.inf, np.nan
YEARS = pa.Model(pa.Rate(effects="random(year)"), pa.Rate(effects="random(year)"))
PLAIN = pa.Model(pa.Rate(), pa.Rate())


def years(sd, rng, initial=300, horizon=30, **more):
    effects = {kind: {"random(year)": sd} for kind in ("death", "birth")}
    return pa.simulate(
        YEARS,
        death=0.3,
        birth=0.3,
        effects=effects,
        initial=initial,
        horizon=horizon,
        rng=rng,
        **more,
    )


def test_random_years_agree_with_mgcv():
    model = pa.Model(pa.Rate([0, 1, 5, inf], effects="sex + food + random(year)"))
    fit = pa.fit(model, herd(name="herd_years", end=30), environment=FOOD)
    expected, table = reference("wild/herd_years.expected")["with_years"], fit.effects("death")
    assert list(table.index) == list(expected["slopes"]) and len(fit.params) == 5
    assert (abs(table.estimate - pd.Series(expected["slopes"])) < 0.01 * table.std_error).all()
    assert np.allclose(table.std_error, pd.Series(expected["slope_errors"]), rtol=0.01)
    assert fit.death == pytest.approx(expected["classes"], rel=1e-3)
    assert np.allclose(
        fit.variation("death").loc["random(year)", :"upper"], expected["year_sd"], rtol=0.03
    )

    at = dict(age=2, sex="F", food=0, time=3.5)
    typical, that_year = (fit.predict("death", at | more).rate[0] for more in ({}, {"year": 3}))
    assert typical == pytest.approx(fit.death[1]) and that_year != pytest.approx(typical, rel=0.01)
    unseen = fit.predict("death", at | {"year": 99}).iloc[0]
    assert unseen.rate == pytest.approx(typical)
    assert np.log(unseen.upper / unseen.rate) > 1.96 * fit.variation("death").sd.iloc[0]


def test_the_simulator_draws_years_with_their_spread():
    model, effects = pa.Model(pa.Rate(effects="random(year)")), {"death": {"random(year)": 0.4}}
    history = pa.simulate(model, death=0.01, effects=effects, initial=200_000, horizon=200, rng=0)
    logs = np.log(-np.diff(np.log(history.size(np.arange(201)))))
    assert abs(logs.mean() - np.log(0.01)) < 4 * 0.4 / np.sqrt(200)
    assert abs(logs.std() - 0.4) < 4 * 0.4 / np.sqrt(400)


def test_a_random_trait():
    model, nests = pa.Model(pa.Rate(effects="random(nest)")), {f"n{i}": 1 / 150 for i in range(150)}
    history = pa.simulate(
        model,
        death=1,
        effects={"death": {"random(nest)": 0.5}},
        traits={"nest": nests},
        initial=3000,
        horizon=2,
        rng=0,
    )
    sd, lower, upper, edf = pa.fit(model, history).variation("death", 0.999).iloc[0]
    assert lower < 0.5 < upper < 0.7 and 100 < edf < 150


def test_intervals_keep_their_level_in_good_and_bad_years():
    effects = {kind: {"random(year)": 0.3} for kind in ("death", "birth")}
    options = dict(sizes=[300], horizon=30, replicates=60, litters=[0.2] * 5, rng=0, progress=False)
    table = pa.study(YEARS, death=0.3, birth=0.3, effects=effects, **options).table()
    assert table.coverage.mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 120) and not table.failed.any()


def test_a_fit_says_when_it_needs_random_years():
    rng = np.random.default_rng(0)
    varied = years(0.3, rng)
    assert sum("Add random(year)" in note for note in pa.fit(PLAIN, varied).notes) == 2
    assert not pa.fit(YEARS, varied).notes
    alarms = [pa.fit(PLAIN, years(0, rng, litters=[0.5, 0.5])).notes for _ in range(40)]
    assert sum("vary" in note for notes in alarms for note in notes) <= 1  # 0.08 are expected


def test_forecasts_keep_the_link_between_bad_years_for_deaths_and_births():
    rng, widths = np.random.default_rng(0), []
    model = pa.Model(pa.Rate(effects="luck"), pa.Rate(effects="luck"))
    luck = pd.DataFrame({"luck": rng.normal(size=30)})
    luck = (luck - luck.mean()) / luck.std()
    for sign in (1, -1):
        effects = {"death": {"luck": 0.3}, "birth": {"luck": 0.3 * sign}}
        history = pa.simulate(
            model,
            death=0.3,
            birth=0.3,
            effects=effects,
            environment=luck,
            initial=3000,
            horizon=30,
            rng=rng,
        )
        future = pa.forecast(pa.fit(YEARS, history), 1, known_rates=True, replicates=100, rng=rng)
        widths.append(np.log(future.sizes[:, -1]).std())
        assert f"correlation of {'-' * (sign < 0)}0.9" in " ".join(future.notes)
    # The growth rate has sd about 2 · 0.3 · 0.3 when they are opposed, and little when they agree.
    assert widths[1] == pytest.approx(0.18, rel=0.3) and widths[0] < 0.06


def test_compare_counts_a_random_term_once_and_on_its_boundary():
    history = years(0.08, np.random.default_rng(0))
    fits = [
        pa.fit(pa.Model(pa.Rate(effects=e), pa.Rate()), history) for e in (None, "random(year)")
    ]
    table = pa.compare(fits)
    assert table.coefficients.tolist() == [2, 3] and table.against.iloc[1] == "model 1"
    gain = table.log_likelihood.diff().iloc[1]
    assert table.p_value.iloc[1] == pytest.approx(
        scipy.stats.chi2(1).sf(2 * gain) / 2 if gain > 1e-7 else 1
    )

    # The marginal likelihood, by brute force: each year's effect is integrated out on a grid.
    edges, u = np.arange(31), np.linspace(-6, 6, 401)
    ends = np.fmin(history.death, 30)[:, None]
    exposure = np.maximum(
        np.minimum(ends, edges[1:]) - np.maximum(history.birth[:, None], edges[:-1]), 0
    ).sum(0)
    deaths, weights = np.histogram(history.death, edges)[0], scipy.stats.norm.pdf(u) * 0.03

    def loss(b):
        logs = b[0] + b[1] * u[:, None]
        return -scipy.special.logsumexp(
            deaths * logs - exposure * np.exp(logs), 0, weights[:, None]
        ).sum()

    best = scipy.optimize.minimize(loss, [-1, 0.1], method="Nelder-Mead", tol=1e-8)
    assert gain == pytest.approx(
        loss([np.log(deaths.sum() / exposure.sum()), 0]) - best.fun, abs=0.02
    )


def bathtub(age):
    return np.log(0.3 * np.exp(-age) + 0.02 + 0.002 * np.exp(0.25 * age))


def test_smooth_curves_by_sex():
    model = pa.Model(pa.Rate(effects="s(age, by=sex)"))
    curves = {"F": bathtub, "M": lambda x: -2 + 0 * x}
    effects = {"death": {"s(age, by=sex)": curves, "sex[T.M]": 0}}
    history = pa.simulate(
        model,
        death=1,
        effects=effects,
        traits={"sex": {"F": 0.5, "M": 0.5}},
        initial=np.zeros(10_000),
        horizon=40,
        rng=0,
    )
    fit, ages = pa.fit(model, history), np.linspace(0.2, 22, 40)
    assert fit.names == ("death", "death: sex[T.M]") and list(fit.variation("death").index) == [
        "s(age, by=sex)"
    ]
    for sex, curve in curves.items():
        band = np.log(fit.predict("death", dict(age=ages, sex=sex), level=0.9999))
        assert ((band.lower < curve(ages)) & (curve(ages) < band.upper)).all()
        assert (band.upper - band.lower).median() < 0.7


def test_a_smooth_curve_of_a_straight_line_is_straight():
    ages = np.log1p(20 * scipy.stats.expon.ppf((np.arange(2000) + 0.5) / 2000)) / 0.3
    history = pa.History(0 * ages, ages, start=0, end=30)
    smooth, straight = (pa.fit(pa.Model(pa.Rate(effects=e)), history) for e in ("s(age)", "age"))
    assert smooth.variation("death").edf.iloc[0] == pytest.approx(1, abs=0.05)
    at = dict(age=[1, 10, 40])
    assert np.allclose(smooth.predict("death", at), straight.predict("death", at), rtol=0.02)


def test_seasons():
    def winter(t):
        return np.cos(2 * np.pi * t)

    model = pa.Model(pa.Rate(effects="season(time)"))
    history = pa.simulate(
        model,
        death=0.2,
        effects={"death": {"season(time)": winter}},
        initial=5000,
        horizon=6,
        rng=0,
    )
    assert abs(history.size(6) / 5000 - (p := np.exp(-1.2 * scipy.special.i0(1)))) < 4 * np.sqrt(
        p / 5000
    )
    times = 1990 + np.arange(12) / 12
    band = np.log(pa.fit(model, history).predict("death", dict(time=times), level=0.9999) / 0.2)
    assert ((band.lower < winter(times)) & (winter(times) < band.upper)).all()


def test_litters_leave_estimates_alone_and_widen_intervals():
    def family(times):
        mothers = [-1] + [0] * 6
        return pa.History(
            [-1.5, *times], [nan] * 7, mother=mothers, fertile=[1] + [0] * 6, start=0, end=4
        )

    litters = family([0.3, 0.3, 0.3, 1.7, 2.9, 2.9])
    singles = family([0.3, 0.4, 0.5, 1.7, 2.9, 3.1])
    for method in ("efficient", "paper"):
        fits = [
            pa.fit(pa.Model(birth=pa.Rate()), each, method=method) for each in (litters, singles)
        ]
        assert fits[0].params == pytest.approx(fits[1].params) == 6 / 4
        assert fits[0].cov[0, 0] == pytest.approx((9 + 1 + 4) / 16) and fits[1].cov[
            0, 0
        ] == pytest.approx(6 / 16)
        assert "litters" in fits[0].notes[0] and not fits[1].notes


@pytest.mark.parametrize("record", [lambda t: t, lambda t: np.ceil(t * 365) / 365])
@pytest.mark.parametrize("mothers", [True, False])
def test_litters_are_simulated_found_and_forecast(record, mothers):
    chances = np.array([0.2, 0.3, 0.5])
    made = pa.simulate(
        PLAIN, death=0.02, birth=0.02, litters=chances, initial=1000, horizon=20, rng=0
    )
    history = pa.History(
        record(made.birth),
        record(made.death),
        mother=made.mother if mothers else None,
        start=0,
        end=20,
    )
    fit, spread = pa.fit(PLAIN, history), chances @ [1, 4, 9] / (chances @ [1, 2, 3])
    assert fit.cov[1, 1] * fit.table().exposure.iloc[1] / fit.birth[0] == pytest.approx(
        spread, rel=0.1
    )
    assert (
        abs(fit.birth[0] - 0.02) < 4 * np.sqrt(fit.cov[1, 1]) and pa.residuals(fit).p_value > 0.001
    )

    sizes = pa.forecast(fit, 2, known_rates=True, replicates=300, rng=0).sizes
    variance = 2 * sizes[0, 0] * (fit.death[0] + spread * fit.birth[0])
    assert sizes[:, -1].var() == pytest.approx(variance, rel=0.1 + 3 * np.sqrt(2 / 300))


@pytest.mark.parametrize(("litters", "found"), [([1], False), ([0.1, 0.2, 0.4, 0.3], True)])
def test_ties_within_a_year_are_litters_only_if_far_beyond_chance(litters, found):
    made = pa.simulate(
        PLAIN, death=0.5, birth=0.6, litters=litters, initial=1000, horizon=10, rng=0
    )
    history = pa.History(
        np.floor(made.birth),
        np.floor(made.death),
        mother=made.mother,
        start=0,
        end=10,
        resolution=1,
    )
    assert any("litters" in note for note in pa.fit(PLAIN, history).notes) == found


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ("s(age):sex", "must stand alone"),
        ("s(age, knots=3)", "unknown option"),
        ("s(age, k=2)", "from 5 to 100"),
        ("s(sex)", "needs a number"),
        ("random(age)", "must name a trait"),
        ("s(age) + age", "cannot tell"),
        ("random(pod)", "unknown variable 'pod'"),
    ],
)
def test_bad_penalised_terms(effects, message):
    with pytest.raises(ValueError, match=message):
        pa.fit(pa.Model(pa.Rate(effects=effects)), herd())


@pytest.mark.parametrize("seed", range(6))
def test_a_shared_curve_does_not_hide_a_nesting(seed):
    food = pd.DataFrame({"food": [1, -1, 0.5, 0, -0.5, 1, -1, 0]})
    history = pa.simulate(
        pa.Model(pa.Rate(), pa.Rate()), death=0.5, birth=0.5, initial=60, horizon=8, rng=seed
    )
    small, big = (
        pa.fit(pa.Model(birth=pa.Rate(effects=effects)), history, environment=food)
        for effects in ("s(age)", "s(age) + food")
    )
    gain = max(big.log_likelihood - small.log_likelihood, 0)
    assert pa.compare([small, big]).p_value.iloc[1] == pytest.approx(
        scipy.stats.chi2.sf(2 * gain, 1)
    )


def test_futures_that_run_away_are_stopped_and_counted():
    # A short record cannot rule out that crowding raises the birth rate, without limit.
    history = pa.simulate(
        pa.Model(pa.Rate(), pa.Rate()), death=1, birth=1, initial=200, horizon=2, rng=1
    )
    fit = pa.fit(pa.Model(pa.Rate(), pa.Rate(effects="density")), history)
    with pytest.warns(pa.FragileWarning, match="ran away"):
        outlook = pa.forecast(fit, 6, replicates=40, rng=1, progress=False)
    stopped = np.count_nonzero(outlook.sizes[:, -1] > 10 * history.size(2))
    assert any(note.startswith(f"{stopped} of the 40 futures ran away") for note in outlook.notes)
    assert (outlook.sizes[:, 0] == history.size(2)).all()
