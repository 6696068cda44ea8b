"""Each route through the package works or is refused by name, and like data give like answers."""

import re
import warnings
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from routes import (
    CROWDED,
    DATA,
    FOOD,
    FUNCTIONS,
    REFUSALS,
    TERMS,
    answer,
    data_for,
    fitted,
    lives,
    refusal,
)

import popage_nb as pa
from popage_nb import Ages, Model, Rate

pytestmark = pytest.mark.filterwarnings("ignore::popage_nb.FragileWarning")


@pytest.mark.parametrize(("data", "term"), list(product(DATA, TERMS)))
def test_each_function_works_or_is_refused_by_name(data, term):
    plt.switch_backend("agg")
    for function in FUNCTIONS:
        if words := refusal(data, term, function):
            with pytest.raises(ValueError, match=re.escape(words)):
                answer(data, term, function)
        else:
            assert not np.isnan(answer(data, term, function)).any(), function
    plt.close("all")


def test_the_table_has_every_function_that_takes_a_fit_and_no_idle_refusal():
    takers = {
        name
        for name in pa.__all__
        if re.search(
            r"\bFit\b", str(list(getattr(getattr(pa, name), "__annotations__", {}).items())[:1])
        )
    }
    methods = {name for name, value in vars(pa.Fit).items() if callable(value) and name[0] != "_"}
    assert "forecast" in takers and "predict" in methods
    assert takers | methods - {"interval"} <= {
        *FUNCTIONS,
        "explore_plans",
    }  # `table` holds the intervals
    used = {refusal(*cell) for cell in product(DATA, TERMS, FUNCTIONS)}
    assert used - {None} == {words for *_, words in REFUSALS}


# A resolution of 1e-7 loses nothing, and nor does a table if the rate is level within its cells.
COMPARED = (
    "table",
    "predict",
    "cov",
    "effects",
    "variation",
    "residuals against",
    "compare",
    "life_table",
    "life_summary",
    "equilibrium",
    "sensitivity",
    "cohort's life table",
    "plot_survival",
)
LOST_IN_A_TABLE = (
    *CROWDED,
    "smooth",
    "offset",
    "cohorts",
    "mothers",
)  # these vary within its cells
SAME_INFORMATION = [("table", term) for term in TERMS if term not in LOST_IN_A_TABLE]
SAME_INFORMATION += [("rounded", term) for term in TERMS if term != "pulse"]  # these have none
SAME_INFORMATION = [route for route in SAME_INFORMATION if not refusal(*route, "table")]


@pytest.mark.parametrize(("data", "term"), SAME_INFORMATION)
def test_the_same_information_gives_the_same_answers(data, term, poisson_tables):
    fit = fitted.__wrapped__(data, term) if data == "table" else fitted(data, term)
    assert_allclose(fit.params, fitted("lives", term).params, rtol=2e-4)
    for function in COMPARED:
        if not refusal(data, term, function):
            # Rounded times have Wald's intervals for the score's, and a rougher REML.
            rtol = 0.02 * (1 + (function == "cov")) if data == "rounded" else 0.001
            rtol *= 7.5 if term == "density" else 1  # a rival at 0 is given half an event
            found = answer(data, term, function) if data == "rounded" else FUNCTIONS[function](fit)
            wanted = answer("lives", term, function)
            assert_allclose(
                np.ravel(found).astype(float), wanted, rtol, atol=1e-6, err_msg=function
            )
    plt.close("all")


@pytest.mark.parametrize("term", ["classes", "groups", "competing"])
def test_censuses_agree_within_what_they_have_lost(term):
    """The lives' estimate is efficient, so the difference varies less than the census's own."""
    table = fitted("census", term).table()
    assert (abs(table.estimate - fitted("lives", term).params) < 3 * table.std_error).all()


@pytest.mark.parametrize("data", ["rounded", "census"])
def test_forecasts_start_from_those_who_are_there(data):
    assert answer(data, "classes", "forecast")[0] == lives().size(lives().end)


def test_raw_rates_against_random_years_are_each_year_s_own():
    """With nothing else to hold still, they are each year's deaths over its exposure."""
    years = lives().tabulate([0, np.inf], periods=range(7))
    for data in ("lives", "table"):
        ax = fitted(data, "random year").plot(which="death", against="year")
        (hollow,) = [line for line in ax.lines if line.get_marker() == "o"]
        assert_allclose(hollow.get_ydata(), years.deaths / years.exposure, rtol=1e-6)
    plt.close("all")


@pytest.mark.parametrize(
    "function",
    [
        "residuals",
        "life_summary",
        "life_table",
        "equilibrium",
        "sensitivity",
        "forecast",
        "compare",
    ],
)
@pytest.mark.parametrize("wrong", [Model(Rate()), None, pd.DataFrame()], ids=type)
def test_anything_but_a_fit_is_refused(function, wrong):
    arguments = {"life_table": (wrong, [0]), "forecast": (wrong, 1), "compare": ([wrong],)}
    with pytest.raises(ValueError, match="expected a Fit"):
        getattr(pa, function)(*arguments.get(function, [wrong]))


@pytest.mark.parametrize("data", DATA)
def test_an_environment_that_a_fit_does_not_use_is_noted(data):
    fit = pa.fit(Model(Rate(), Rate()), data_for(data), environment=FOOD)
    assert any("environment" in note and "food" in note for note in fit.notes)


RUN = dict(death=0.1, horizon=1, environment=FOOD, rng=0)
WITHOUT_EFFECT = {
    "food": lambda fit: pa.forecast(fit, 1, environment={"food": 1}, replicates=2, rng=0),
    "environment=": lambda fit: pa.residuals(fit, against="site", environment=FOOD),
    "density=": lambda fit: pa.life_summary(fit, density=2),
    "no effect: food": lambda _: pa.simulate(Model(Rate()), initial=10, **RUN),
    "have no effect": lambda _: pa.study(Model(Rate()), sizes=[50], replicates=2, **RUN),
}


@pytest.mark.parametrize("words", WITHOUT_EFFECT)
def test_an_argument_with_no_effect_draws_a_warning(words):
    with pytest.warns(pa.FragileWarning, match=words):
        WITHOUT_EFFECT[words](fitted("lives", "classes"))


def test_the_unused_part_of_a_scenario_is_noted():
    scenario = {"food": 0, "rain": 1}
    with warnings.catch_warnings(action="error"):
        futures = pa.forecast(
            fitted("lives", "series"), 1, environment=scenario, replicates=2, rng=0
        )
    assert [note for note in futures.notes if "rain" in note and "food" not in note]


@pytest.mark.parametrize(
    ("data", "term", "named"),
    [
        ("lives", "classes", "95% score intervals"),
        ("census", "classes", "95% score intervals"),
        ("rounded", "classes", "95% Wald intervals"),
        ("table", "trait", "95% Wald intervals (score for: birth[1, inf))"),
    ],
)
def test_a_table_names_its_intervals(data, term, named, poisson_tables):
    fit = fitted.__wrapped__(data, term)
    table = fit.table()
    assert table.attrs["intervals"] == named and named in repr(fit)
    first, z = table.iloc[0], 1.959964
    on_the_log = first.estimate * np.exp(np.array([-z, z]) * first.std_error / first.estimate)
    assert np.allclose([first.lower, first.upper], on_the_log, rtol=1e-7) == ("Wald" in named)
    assert fit.table(0.9, "wald").attrs["intervals"] == "90% Wald intervals"
    assert named.split()[1] in repr(fit.region("death")).splitlines()[0]


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_a_rival_at_zero_is_as_uncertain_with_effects_as_without(seed):
    """Sex has no effect, so it costs next to nothing: the plain fit is the reference."""
    sexes = {"sex": {"F": 0.5, "M": 0.5}}
    history = pa.simulate(
        Model(Rate(), Rate()), death=0.5, birth=0.6, initial=500, horizon=8, traits=sexes, rng=seed
    )
    plain, rich = (
        pa.fit(Model(Rate(effects=formula) + Rate(density=Ages())), history)
        for formula in (None, "sex")
    )
    assert plain.death[1] == rich.death[1] == 0
    assert "profile" in rich.table().attrs["intervals"]
    errors = plain.table().std_error.to_numpy()
    assert_allclose(rich.table().std_error[:2], errors, rtol=0.1)
    assert (abs(rich.interval()[:2] - plain.interval()) < 0.5 * errors[:, None]).all()
    at = {"sex": "F", "density": [0.3, 5]}
    assert_allclose(rich.predict("death", at), plain.predict("death", at), rtol=0.04)


def test_rounding_keeps_what_newborns_inherit():
    model = Model(Rate(effects="line"), Rate([1, np.inf], effects="line"))
    truth = dict(
        death=0.3, birth=0.2, effects={"death": {"line[T.b]": 0}, "birth": {"line[T.b]": 1}}
    )
    lines = dict(traits={"line": {"a": 0.5, "b": 0.5}}, inherited="line")
    exact = pa.simulate(model, **truth, **lines, initial=2000, horizon=12, rng=1)
    kept = dict(start=0, end=12, mother=exact.mother, traits=exact.traits)
    fit = pa.fit(
        model, pa.History(np.floor(exact.birth), np.floor(exact.death), resolution=1, **kept)
    )
    row = pa.life_summary(fit, at={"line": "a"}, level=0.999).loc["net_reproduction"]
    assert row.lower < 0.2 / 0.3 * np.exp(-0.3) < row.upper
    with pytest.raises(ValueError, match="line is inherited"):
        pa.life_summary(fit)
    assert any("inherit line" in note for note in pa.forecast(fit, 1, replicates=2, rng=0).notes)


def test_a_forecast_keeps_the_fertile_share_when_some_newborns_lack_a_trait():
    """Half of the fertile have no mass. Births are 0.5 a head all the same, and nobody dies."""
    n, rng = 4000, np.random.default_rng(0)
    fertile = np.arange(n) % 2 == 0
    birth = np.r_[np.full(n // 2, -2.0), rng.uniform(0.6, 1, n // 2)]
    mass = np.where((birth > 0) & (np.arange(n) % 4 == 0), np.nan, 1.0)
    death = np.where(np.isnan(mass), birth + 1e-3, np.nan)
    history = pa.History(birth, death, start=0, end=1, fertile=fertile, traits={"mass": mass})
    fit = pa.fit(Model(birth=Rate([0.5, np.inf], by="mass")), history)
    sizes = pa.forecast(fit, 2, ages=np.ones(n), known_rates=True, replicates=100, rng=0).sizes
    young = sizes[:, 10] - n  # by time 0.4, when no newborn has bred
    assert abs(young.mean() - n / 2 * fit.birth[0] * 0.4) < 4 * young.std() / 10


@pytest.mark.parametrize(
    ("rate", "curves", "slopes"),
    [
        (Rate(effects="s(age, k=6)"), {"s(age, k=6)": lambda x: 1 + np.sin(2 * x)}, {}),
        (
            Rate(effects="season(time, k=6)"),
            {"season(time, k=6)": lambda t: 1 + np.sin(2 * np.pi * t) / 2},
            {},
        ),
        (
            Rate(effects="s(age, by=sex, k=6)"),
            {"s(age, by=sex, k=6)": {"F": np.cos, "M": lambda x: x}},
            {"sex[T.M]": 0.3},
        ),
        (
            Rate(by="sex", effects="s(age, by=sex, k=6)"),
            {"s(age, by=sex, k=6)": {"F": np.cos, "M": lambda x: x}},
            {},
        ),
    ],
    ids=["smooth", "season", "by a slope", "by classes"],
)
def test_a_study_takes_smooths_whatever_their_mean(rate, curves, slopes):
    replicates, death = 30, [0.2] * (2 if "sex" in repr(rate).partition("×")[0] else 1)
    result = pa.study(
        Model(rate),
        death=death,
        effects={"death": curves | slopes},
        traits={"sex": {"F": 0.5, "M": 0.5}},
        sizes=[1000],
        replicates=replicates,
        rng=0,
    )
    table, coverage = result.table(), result.coverage()
    assert (abs(table.bias) < 4 * np.sqrt(table.variance / replicates)).all()
    assert f"death: {next(iter(curves))}" in coverage
    assert (coverage > 0.95 - 4 * np.sqrt(0.95 * 0.05 / replicates)).all(axis=None)
