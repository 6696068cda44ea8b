"""The central limit theorem, totals on a limit, weighted densities, and users' test functions."""

import math
import pickle
import sys
from math import inf
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import popage_nb as pa
from measure import experiments
from measure.cases import CASES, PAPER

CONSTANT = pa.examples.constant.model
AGE = pa.limit(**PAPER["age"].setting(1000))


def one(x, t):
    return 1


def age(x, t):
    return x


def log_age(x, t):
    return np.log(x)


@pytest.mark.parametrize(
    ("b", "h", "T"), [(0.4, 0.2, 1), (1, 0.5, 2), (2, 1, 3), (0.5, 1, 5), (0, 0.5, 2), (5, 5, 1)]
)
def test_constant_rates_give_the_birth_and_death_process(b, h, T):
    """Kendall (1948). The times are out of order, and most are not on the solver's grid."""
    t, r = T * np.array([1, 0.0123, 1 / 3, 0.5, 0.50001, 0]), b - h
    first = np.minimum.outer(t, t)
    variance = (b + h) * np.exp(r * first) * (np.expm1(r * first) / r if r else first)
    limit = pa.limit(CONSTANT, death=h, birth=b, initial=100, horizon=T)
    found = pa.fluctuation_cov(limit, [one], t)
    assert found.shape == (1, 6, 1, 6)
    assert_allclose(found[0, :, 0], variance * np.exp(r * abs(t[:, None] - t)), 1e-4, 1e-12)


@pytest.mark.parametrize("random_ages", [True, False])
def test_independent_deaths_give_the_covariance_of_a_sum(random_ages):
    """A founder aged u adds f(u + t, t) if alive at t, which has the chance exp(-h t)."""
    functions, times, h = [age, lambda x, t: np.cos(x) * (1 + t)], [0, 0.4321, 1], 0.7
    initial = 100 if random_ages else np.full(100, 0.25)
    limit = pa.limit(pa.Model(pa.Rate()), death=h, initial=initial, horizon=1)
    found = pa.fluctuation_cov(limit, functions, times)

    def mean(g):
        return quad(g, 0, 1)[0] if random_ages else g(0.25)

    def covariance(f, s, g, t):
        both = mean(lambda u: f(u + s, s) * g(u + t, t)) * np.exp(-h * max(s, t))
        return both - mean(lambda u: f(u + s, s)) * mean(lambda u: g(u + t, t)) / np.exp(
            h * (s + t)
        )

    targets = [(f, t) for f in functions for t in times]
    wanted = [[covariance(*a, *b) for b in targets] for a in targets]
    assert_allclose(found.reshape(6, 6), wanted, atol=1e-5)


@pytest.mark.parametrize("name", PAPER)
def test_the_paper_s_examples_agree_with_simulation(name):
    assert abs(experiments.fluctuation_scores(PAPER[name], 1000, 4000, n_jobs=1)).max() < 4


def test_the_band_for_the_size_is_the_case_of_one():
    limit, t = pa.limit(**CASES["logistic"].setting(500)), [0.777, 3, 6]
    variance = pa.fluctuation_cov(limit, [one], t)[0, :, 0].diagonal()
    assert_allclose(
        np.ptp(pa.size_band(limit, t), axis=1), 2 * 1.959964 * (500 * variance) ** 0.5, 1e-6
    )


@pytest.mark.parametrize("t", [0, 0.3, 0.7771, 1])
def test_totals_of_a_limit_with_constant_rates(t):
    """The size grows at the rate b - h, and the mean age m obeys m' = 1 - b m."""
    limit = pa.limit(CONSTANT, death=0.2, birth=0.4, initial=50, K=100, horizon=1)
    size, mean_age = 0.5 * np.exp(0.2 * t), 2.5 - 2 * np.exp(-0.4 * t)
    found = [pa.pairing(limit, f, t) for f in (one, age, lambda x, s: x * s)]
    assert_allclose(found, [size, size * mean_age, size * mean_age * t], 1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_limit_obeys_its_own_equation(seed):
    """Equation (4), for random classes, weights and rates, and f = cos(x) (1 + t)."""
    rng = np.random.default_rng(seed)
    edge, (h1, h2, b) = rng.uniform(0.2, 1.5), rng.uniform(0.1, 1, 3)
    phi = pa.Ages.weighted(np.sqrt, [0, *np.sort(rng.uniform(0, 2, 15)), inf])
    model = pa.Model(pa.Rate([0, edge, inf], phi), pa.Rate([edge, inf]))
    limit = pa.limit(model, death=[h1, h2], birth=b, initial=30, K=40, horizon=1.5)

    def f(x, t):
        return np.cos(x) * (1 + t)

    drift = pa.integrate(limit, lambda x, t: np.cos(x) - np.sin(x) * (1 + t))
    drift += b * pa.integrate(limit, lambda x, t: 1 + t, ages=pa.Ages(edge))
    drift -= pa.integrate(limit, f, density=phi, ages=h1 * pa.Ages(0, edge) + h2 * pa.Ages(edge))
    assert pa.pairing(limit, f, 1.5) - pa.pairing(limit, f, 0) == pytest.approx(drift, abs=1e-4)


def test_a_limit_with_effects_has_totals_but_no_covariance():
    model = pa.Model(pa.Rate(effects="age"))
    limit = pa.limit(model, death=0.1, effects={"death": {"age": 1}}, initial=[0.0], horizon=2)
    wanted = quad(lambda t: np.exp(-0.1 * np.expm1(t)), 0, 2)[0]
    assert pa.integrate(limit, one) == pytest.approx(wanted, rel=1e-4)
    with pytest.raises(ValueError, match="fluctuation_cov cannot take a model with effects"):
        pa.fluctuation_cov(limit, [one], [1])


def test_a_function_need_not_be_defined_where_nobody_is():
    limit = pa.limit(pa.Model(pa.Rate()), death=0, initial=[5.0], horizon=1)
    assert pa.pairing(limit, lambda x, t: np.log(x - 4), 1) == pytest.approx(np.log(2))
    assert pa.fluctuation_cov(limit, [lambda x, t: np.log(x - 4)], [1]).item() == 0


FOUR = [age, lambda x, t: x * t, one, lambda x, t: t]
RATES = PAPER["age"].rates
REFUSALS = {
    r"functions\[1\] \(log_age\) is not finite at age 0": lambda: pa.fluctuation_cov(
        AGE, [one, log_age], [1]
    ),
    r"functions\[0\] is not finite": lambda: pa.fluctuation_cov(AGE, [lambda x, t: 1 / x], [0]),
    r"functions\[0\] must work as f\(x, t\)": lambda: pa.fluctuation_cov(AGE, [lambda x: x], [1]),
    "time 1.5 is outside the window 0 to 1": lambda: pa.fluctuation_cov(AGE, [one], [0.5, 1.5]),
    "time -0.1 is outside": lambda: pa.pairing(AGE, one, -0.1),
    "time nan is outside": lambda: pa.fluctuation_cov(AGE, [one], [np.nan]),
    "functions must be a list": lambda: pa.fluctuation_cov(AGE, one, [1]),
    "not an empty one": lambda: pa.fluctuation_cov(AGE, [one], []),
    "at most 1000 pairs": lambda: pa.fluctuation_cov(AGE, [one], np.linspace(0, 1, 1001)),
    "expected a Limit": lambda: pa.fluctuation_cov(CONSTANT, [one], [1]),
    "not a Model": lambda: pa.pairing(CONSTANT, one, 1),
    r"f \(log_age\) is not finite": lambda: pa.pairing(AGE, log_age, 0.5),
    "f is not finite at age 1": lambda: pa.integrate(AGE, lambda x, t: np.sqrt(1 - x)),
    r"test_functions\[4\] \(log_age\)": lambda: pa.planned_errors(
        AGE, method="paper", test_functions=[*FOUR, log_age]
    ),
    r"test_functions\[0\] \(log_age\)": lambda: pa.study(
        **RATES, sizes=[50], method="paper", test_functions=[log_age, *FOUR]
    ),
    'needs method="paper"': lambda: pa.planned_errors(AGE, test_functions=FOUR),
    "the efficient ones are built in": lambda: pa.study(**RATES, test_functions=FOUR),
    "needs 4 or more, not 2": lambda: pa.study(**RATES, method="paper", test_functions=FOUR[:2]),
    "cannot tell these terms apart": lambda: pa.planned_errors(
        AGE, method="paper", test_functions=[age] * 4
    ),
    "is -0.5 at age 0.5": lambda: pa.Ages.weighted(lambda x: x - 1, [0, 1, 2]),
    "is inf at age 0": lambda: pa.Ages.weighted(lambda x: 1 / x, [0, inf]),
    "0 in every class": lambda: pa.Ages.weighted(lambda x: 0, [0, 1]),
    "phi must give one number": lambda: pa.Ages.weighted([1, 2], [0, 1, 2]),
    "edges must be strictly increasing": lambda: pa.Ages.weighted(np.sqrt, [1, 0]),
    "at most 1000 classes": lambda: pa.Ages.weighted(np.sqrt, np.arange(2000)),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_bad_input_is_named(words):
    with pytest.raises(ValueError, match=words):
        REFUSALS[words]()


def test_weights_are_taken_at_mid_points_and_at_the_edge_of_an_open_class():
    for phi in (np.exp, math.exp):
        weight = pa.Ages.weighted(phi, [1, 2, 4, inf])
        assert_allclose(weight([0.5, 1, 3.9, 4, 99]), [0, *np.exp([1.5, 3, 4, 4])])
    assert pa.Ages.weighted(lambda x: 0.5 if x < 1 else 1, [0, 1, 2, inf]) == 0.5 * pa.Ages(
        0, 1
    ) + pa.Ages(1)


def test_a_weight_has_a_short_label_that_lasts():
    edges = np.linspace(0, 5, 51)
    mass = pa.Ages.weighted(np.sqrt, edges, name="mass")
    labels = [pa.Ages.weighted(lambda x: x, edges), pa.Ages.weighted(np.sqrt, edges), 2 * mass]
    labels += [mass + pa.Ages(5), pickle.loads(pickle.dumps(mass))]
    assert list(map(repr, labels)) == ["φ", "sqrt", "2 * mass", "(mass + Ages(5))", "mass"]
    assert pa.Model(pa.Rate(density=mass)).names == ("death × density(mass)",)


@pytest.mark.parametrize("method", ["efficient", "paper"])
def test_a_weighted_density_is_fitted_from_the_plain_simulator(method):
    def death(x, ages):
        return 0.5 * np.minimum(np.floor(4 * ages) / 4 + 1 / 8, 2).sum() / 2000

    rates = dict(death=death, birth=lambda x, ages: 0.5, death_bound=1.5, birth_bound=0.5)
    history = pa.simulate_thinning(**rates, initial=2000, horizon=2, rng=0)
    mass = pa.Ages.weighted(lambda x: x, [*np.arange(9) / 4, inf])
    fit = pa.fit(pa.Model(pa.Rate(density=mass)), history, method=method)
    assert abs(fit.death[0] - 0.5) < 4 * np.sqrt(fit.cov[0, 0])


def test_many_classes_of_weight_do_not_make_a_limit_seem_fast(recwarn):
    flat = pa.Ages.weighted(lambda x: 1 + 1e-9 * x, [*np.linspace(0, 10, 201), inf])
    model = pa.Model(pa.Rate() + pa.Rate(density=flat), pa.Rate())
    limit = pa.limit(model, death=[0.2, 0.8], birth=1, initial=1, K=10, horizon=4)
    assert limit.size(4) == pytest.approx(1 / (1 + 9 * np.exp(-3.2)), rel=1e-4)
    assert len(limit.times) < 1000 and not recwarn


def test_planned_errors_of_a_test_function_follow_the_formula():
    """With no births, Var ĥ = h ∫(f², A) ds / (∫(f, A) ds)²."""

    def moment(p):
        return quad(
            lambda s: np.exp(-0.3 * s) * ((s + 1) ** (p + 1) - s ** (p + 1)) / (p + 1), 0, 2
        )[0]

    limit = pa.limit(pa.Model(pa.Rate()), death=0.3, initial=500, horizon=2)
    found = pa.planned_errors(limit, method="paper", test_functions=[lambda x, t: x**2])
    assert found.iloc[0] ** 2 == pytest.approx(0.3 * moment(4) / moment(2) ** 2 / 500, rel=1e-4)


def test_a_study_with_its_own_functions_has_the_planned_errors_on_any_number_of_workers():
    options = dict(method="paper", test_functions=[*FOUR, lambda x, t: x**2])  # one to spare
    runs = dict(sizes=[1000], replicates=300, intervals=[], rng=1, progress=False)
    study, planned = pa.study(**RATES, **runs, **options), pa.planned_errors(AGE, **options)
    assert_allclose(study.estimates[0].std(axis=0), planned, rtol=4 / np.sqrt(2 * 300))
    assert planned.iloc[0] < 0.7 * pa.planned_errors(AGE, method="paper").iloc[0]
    shared = pa.study(**RATES, **runs | dict(replicates=6), **options, n_jobs=2)
    assert_allclose(shared.estimates, study.estimates[:, :6])


def chapter_code_run_by(job):
    """The functions of popage_nb/paper/ that a job calls."""
    called = set()

    def record(frame, event, argument):
        if event == "call" and (path := Path(frame.f_code.co_filename)).parent.name == "paper":
            called.add(f"{path.stem}.{frame.f_code.co_name}")

    sys.setprofile(record)
    try:
        job()
    finally:
        sys.setprofile(None)
        plt.close("all")
    return called


def paper_fit(name, **options):
    return pa.fit(PAPER[name].model, PAPER[name].sample(300, 0), method="paper", **options)


ANY_RATES = dict(death=lambda x, A: 1, birth=lambda x, A: 1, death_bound=1, birth_bound=1)
CHAPTER_CODE = {
    "simulator.thin": lambda: pa.simulate_thinning(**ANY_RATES, initial=5, horizon=1),
    "integrator.measure_at": lambda: pa.pairing(PAPER["age"].sample(9, 0), one, 1),
    "integrator.gauss_rule": lambda: pa.integrate(PAPER["age"].sample(9, 0), one),
    "equations.solve": lambda: paper_fit("constant"),
    "estimators.paper_equations": lambda: paper_fit("age"),
    "estimators.equations_of": lambda: paper_fit("age", test_functions=FOUR),
    "intervals.interval_for": lambda: paper_fit("constant").interval(method="approximate"),
    "intervals.excesses": lambda: paper_fit("age").interval(method="direct"),
    "regions.plot_region": lambda: paper_fit("age").region(method="direct").plot(),
}


@pytest.mark.parametrize("function", CHAPTER_CODE)
def test_the_package_runs_the_code_of_the_chapters(function):
    plt.switch_backend("agg")
    assert function in chapter_code_run_by(CHAPTER_CODE[function])
