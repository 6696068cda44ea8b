"""Causes of death, departures and arrivals, against hand calculations and theory."""

from math import exp, inf, nan

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import popage_nb as pa
from popage_nb import Model, Rate

QUIET, METHODS = dict(rng=0, progress=False), ("individuals", "cohorts")
BY_CAUSE = Model(Rate(cause="wolf") + Rate(cause="snow"))


def five(**options):
    """Ten years at risk."""
    causes = ["wolf", "wolf", "snow", None, None]
    return pa.History(
        np.zeros(5), [0.5, 1.5, 2.5, 1.5, nan], start=0, end=4, cause=causes, **options
    )


def test_each_cause_has_its_own_deaths_and_the_whole_exposure():
    fit = pa.fit(Model(BY_CAUSE.death + Rate()), five())
    assert fit.names == ("death from wolf", "death from snow", "death from other")
    assert_allclose(fit.death, [0.2, 0.1, 0.1])
    assert_allclose([fit.predict("death", {}, cause=c).rate[0] for c in ("wolf", None)], [0.2, 0.4])
    table = pa.life_table(fit, [0, 1, 5])
    assert_allclose(table.died_of_wolf, (1 - np.exp(-0.4 * table.index)) / 2)
    assert_allclose(
        table[["survival", "died_of_wolf", "died_of_snow", "died_of_other"]].sum(axis=1), 1
    )
    assert len(pa.plot_causes(table).collections) == 3


@pytest.mark.parametrize(
    "use", [lambda fit: None, pa.life_summary, lambda fit: pa.forecast(fit, 1, replicates=2)]
)
def test_a_death_that_no_rate_sees_is_never_dropped_in_silence(use):
    with pytest.warns(pa.FragileWarning) as caught:
        use(pa.fit(Model(Rate(cause="wolf")), five()))
    said = [
        w
        for w in caught
        if "No rate sees 2 deaths" in str(w.message) and "blank (1)" in str(w.message)
    ]
    assert len(said) == 1 + (len(caught) > 1)


def test_a_cause_that_nobody_has_is_refused():
    with pytest.raises(ValueError, match="no death has the cause 'wolves'. They are: snow; wolf"):
        pa.fit(Model(Rate(cause="wolves")), five())
    with pytest.raises(ValueError, match="rounded times cannot take a model with causes"):
        pa.fit(BY_CAUSE, five(resolution=0.5))


def test_causes_are_read_and_saved(tmp_path):
    (path := tmp_path / "lives.csv").write_text(
        "birth;death;why\n0;1,5; =1+1 \n0;2,5;2\n0;;\n0;3,5;NA\n"
    )
    history = pa.read_history(path, cause="why", start=0, end=4)
    assert history.cause.tolist() == ["=1+1", "2", None, None]
    history.to_csv(path)
    assert ",=1" not in path.read_text() and pa.read_history(path).to_frame().equals(
        history.to_frame()
    )
    with pytest.warns(pa.FragileWarning):
        assert_allclose(pa.fit(Model(Rate(cause=2)), history).death, 1 / 11.5)


def test_causes_with_effects_are_simulated_fitted_checked_and_compared():
    model = Model(
        Rate(cause="wolf", effects="sex") + Rate([0, 1, inf], cause="snow", effects="sex")
    )
    slopes = {"sex[T.M] (wolf)": 0.5, "sex[T.M] (snow)": -0.3}
    truth = dict(
        death=[0.2, 0.3, 0.1], effects={"death": slopes}, traits={"sex": {"F": 0.5, "M": 0.5}}
    )
    history = pa.simulate(model, **truth, initial=3000, horizon=3, rng=0)
    fit = pa.fit(model, history)
    assert list(fit.effects("death").index) == list(slopes)
    assert (abs(fit.params - [0.2, 0.3, 0.1, 0.5, -0.3]) < 4 * fit.table().std_error).all()
    check = pa.residuals(fit)
    assert check.p_value > 0.001 and set(check.table().kind) == {
        "death from wolf",
        "death from snow",
    }
    assert pa.compare([pa.fit(BY_CAUSE, history), fit]).p_value.iloc[1] < 1e-6


def test_a_spell_that_continues_another_is_no_departure_and_no_arrival():
    spells = dict(entry=[nan, 1.5, 3, 0.5], exit=[1.5, 2.5, nan, nan], id=["a", "a", "a", "b"])
    history = pa.History([-1] * 4, [nan] * 4, **spells, start=0, end=4)
    fit = pa.fit(Model(departure=Rate(), arrival=Rate([0, 2, inf])), history)
    assert_allclose([*fit.departure, *fit.arrival], [1 / 7, 1 / 4, 1 / 4])


OPEN = Model(Rate(), Rate(), departure=Rate(), arrival=Rate([1, 3]))
RATES = dict(death=0.2, birth=0.25, departure=0.15, arrival=40)


@pytest.mark.parametrize("method", METHODS)
def test_an_open_population_has_its_closed_form_mean(method):
    options = dict(ages=np.ones(100), method=method, replicates=300)
    sizes = pa.forecast(pa.assume(OPEN, **RATES), 8, **options, **QUIET).sizes[:, -1]
    assert abs(sizes.mean() - (400 - 300 * exp(-0.8))) < 4 * sizes.std() / 300**0.5


@pytest.mark.parametrize("method", METHODS)
def test_arrivals_alone_are_poisson_and_keep_their_ages_and_traits(method):
    seen = dict(entry=[nan, 0.5, 1.5], traits={"sex": ["F", "M", "M"]}, start=0, end=2)
    with pytest.warns(pa.FragileWarning):
        fit = pa.fit(Model(arrival=Rate()), pa.History([-1, -9.5, -8.5], [nan] * 3, **seen))
        options = dict(
            known_rates=True, edges=[0, 9.9, 16, inf], by="sex", replicates=400, method=method
        )
        future = pa.forecast(fit, 3, **options, **QUIET)
    new = future.sizes[:, -1] - 3
    assert abs(new.mean() - 3) < 4 * np.sqrt(3 / 400) and abs(new.var() - 3) < 4 * np.sqrt(21 / 400)
    assert future.pyramid()["upper"].drop((9.9, "M")).tolist() == [1, 0, 0, 0, 0]


def test_leaving_lowers_growth_but_not_life_expectancy():
    with pytest.warns(pa.FragileWarning, match="growth rate leaves them out"):
        rates = pa.assume(OPEN, **RATES)
        assert_allclose(pa.life_summary(rates).estimate, [5, 0.25 / 0.35, -0.1])
        assert_allclose(pa.sensitivity(rates).estimate, [-0.2, 0.25, -0.15, 0], atol=1e-9)


def test_a_season_of_leaving_does_not_shorten_life():
    model = Model(Rate(), Rate(), departure=Rate(effects="season(time)"))
    autumn = {"season(time)": lambda t: np.log(2 * t + 1e-9)}
    found = pa.life_summary(
        pa.assume(model, death=0.2, birth=0.6, departure=0.3, effects={"departure": autumn})
    )
    assert_allclose(found.estimate[["life_expectancy", "growth_rate"]], [5, 0.1], rtol=0.005)


def test_simulated_moves_are_recovered_with_their_effects():
    model = Model(
        Rate(), Rate(), departure=Rate(effects="density"), arrival=Rate([0, 1, 4], effects="food")
    )
    food, slopes = (
        pd.DataFrame({"food": np.sin(np.arange(10))}),
        {"departure": {"density": 0.3}, "arrival": {"food": 0.6}},
    )
    truth = dict(death=0.2, birth=0.2, departure=0.1, arrival=[30, 60], effects=slopes)
    history = pa.simulate(model, **truth, environment=food, initial=300, horizon=10, rng=0)
    assert (np.diff(history.birth) >= 0).all() and (history.birth[history.mother] < history.birth)[
        history.mother >= 0
    ].all()
    fit = pa.fit(model, history, environment=food)
    assert (abs(fit.params - [0.2, 0.2, 0.1, 0.3, 30, 60, 0.6]) < 4 * fit.table().std_error).all()
    assert pa.residuals(fit, against="food").p_value > 0.001
    assert (
        pa.compare(
            [pa.fit(Model(Rate(), Rate(), departure=Rate(), arrival=Rate([0, 1, 4])), history), fit]
        ).p_value.iloc[1]
        < 1e-6
    )


def test_a_closed_forecast_of_an_open_population_gives_the_numbers():
    history = pa.simulate(OPEN, **RATES, initial=100, horizon=5, rng=0)
    left, came = np.isfinite(history.exit).sum(), (history.entry > history.birth).sum()
    with pytest.warns(pa.FragileWarning, match=f"{left} departures and {came} arrivals"):
        pa.forecast(pa.fit(Model(Rate(), Rate()), history), 1, replicates=2)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: Model(arrival=Rate(by="sex")), "no density and no by"),
        (
            lambda: Model(arrival=Rate(effects="density")),
            "arrival rate cannot take a model with density",
        ),
        (lambda: Model(birth=Rate(cause="wolf")), "cause= is for a death rate"),
    ],
)
def test_a_rate_that_cannot_be_honoured_is_refused_by_name(model, words):
    with pytest.raises(ValueError, match=words):
        pa.fit(model(), five())
