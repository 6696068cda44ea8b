"""The explorers' callbacks as plain functions, and their controls without a browser."""

import gc
import json
import re
from base64 import b64decode
from dataclasses import replace
from functools import partial
from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import popage_nb as pa
from measure.cases import CASES
from measure.report import ROOT
from popage_nb.explorers.confidence import draw_confidence
from popage_nb.explorers.estimates import (
    FUNCTIONS,
    chosen_errors,
    draw_estimates,
    equations_of,
)
from popage_nb.explorers.model_builder import draw_history
from popage_nb.explorers.population import LOGISTIC, draw_population, modest_sample
from popage_nb.explorers.widgets import Explorer, render, slider
from popage_nb.explorers.years import draw_years, steady_sample
from popage_nb.inference.score_intervals import Moments
from popage_nb.model.models import terms_of

HISTORY = CASES["logistic"].sample(200, 1)
EXPLORERS = {
    "population": pa.explore_population,
    "estimates": pa.explore_estimates,
    "confidence": pa.explore_confidence,
    "years": pa.explore_years,
    "plans": partial(
        pa.explore_plans,
        pa.assume(pa.Model(pa.Rate(), pa.Rate(pulse=0)), death=0.3, birth=0.35),
        5,
        ages=np.ones(100),
    ),
    "history": partial(pa.explore_history, HISTORY),
}


def push(control, end):
    """Move a control, and any inside it, to its first (0) or last (-1) setting."""
    if hasattr(control, "menu"):
        control.menu.index = range(len(control.menu.options))[end]
        for rate in control.sliders:
            push(rate, end)
    elif hasattr(control, "options"):
        control.index = range(len(control.options))[end]
    elif hasattr(control, "max"):
        control.value = (control.min, control.max)[end]
    elif hasattr(control, "click"):
        control.click()
    elif isinstance(control.value, str):
        control.value = ("", "time")[end]
    else:
        control.value = not control.value


@pytest.mark.parametrize("name", EXPLORERS)
def test_every_control_redraws_and_survives_both_its_ends(name):
    explorer = EXPLORERS[name]()
    for control in explorer.controls.values():
        before = explorer.picture.value
        push(control, -1)
        assert explorer.picture.value != before or "nothing to show" in explorer.sentence
    for control in explorer.controls.values():
        push(control, 0)
    assert explorer.sentence and bytes(explorer.picture.value).startswith(b"\x89PNG")
    assert {"image/png", "application/vnd.jupyter.widget-view+json"} < set(
        explorer._repr_mimebundle_()[0]
    )


def test_extinction_and_explosion_are_sentences():
    doomed = replace(pa.examples.constant, death=(9,), birth=(0,))
    assert "died out" in render(draw_population, example=doomed, K=3, T=5, seed=0)[1]
    exploding = replace(pa.examples.constant, birth=(9,))
    assert "grew past" in render(draw_population, example=exploding, K=3, T=5, seed=0)[1]


def test_a_model_that_cannot_be_fitted_is_a_sentence():
    steady = pa.History([0, 0], [1, np.nan], entry=[0, 1], start=0, end=2)
    assert "cannot tell" in render(partial(draw_history, steady), kills=True)[1]


def test_the_line_of_code_reproduces_the_fit():
    sentence = render(partial(draw_history, HISTORY), kills=True, sterilises=True, edge1=1.5)[1]
    exec(sentence.splitlines()[-1], names := {"pa": pa})
    fit = pa.fit(names["model"], HISTORY)
    assert len(fit.names) == 6 and f"AIC {fit.aic:.1f}" in sentence


def test_figures_do_not_pile_up():
    def figures():
        gc.collect()
        return sum(type(thing) is Figure for thing in gc.get_objects()), plt.get_fignums()

    explorer, before = pa.explore_population(), figures()
    for _ in range(3):
        explorer.controls["seed"].click()
    assert figures() == before


def test_saved_notebooks_hold_a_still_for_each_explorer():
    paths = [p for p in ROOT.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in p.parts]
    cells = [c for p in paths for c in json.loads(p.read_text("utf-8"))["cells"]]
    shown = [c for c in cells if c["cell_type"] == "code" and "explore_" in c["source"][-1][:11]]
    assert len(shown) >= 8
    for cell in shown:
        assert set(cell["outputs"][-1]["data"]) == {"image/png", "text/plain"}


def drawn(draw, **values):
    """The panels and the sentence."""
    figure = Figure()
    sentence = draw(figure, **values)
    return figure.axes, sentence


def test_an_explorer_is_busy_while_it_draws_and_only_then():
    seen = []

    def draw(figure, x):
        if x:
            seen.append(explorer.status.value)
        return f"{1 / (2 - x)}"

    explorer = Explorer(draw, x=slider("x", 0, 0, 2, 1))
    explorer.controls["x"].value = 1
    assert "Drawing" in seen[0] and not explorer.status.value
    with pytest.raises(ZeroDivisionError):
        explorer.controls["x"].value = 2
    assert not explorer.status.value


def test_the_logistic_population_follows_verhulst():
    assert pa.explore_population().controls["example"].menu.options["logistic"] is LOGISTIC
    sentence = drawn(draw_population, example=LOGISTIC, K=100, T=2, seed=0)[1]
    assert f"the limit says {100 * 3 / (1 + 2 * np.exp(-1.5 * 2)):.0f}." in sentence


def test_a_small_gap_from_the_limit_looks_small():
    axes, _ = drawn(draw_population, example=pa.examples.population, K=10_000, T=1, seed=0)
    low, high = axes[2].get_ylim()
    assert low == 0 and high > 10_000


WRITTEN_OUT = {  # each set's g(t, m), and how many functions of each kind it has for two classes
    "the paper's": (lambda t, m: t**m, 2),
    "late times": (lambda t, m: t ** (m + 2), 2),
    "early times": (lambda t, m: np.exp(-2 * (m + 1) * t), 2),
    "waves": (lambda t, m: np.sin((m + 1) * np.pi * t), 2),
    "more than needed": (lambda t, m: t**m, 4),
    "age within classes": (lambda t, m: t**m, 2),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("example", [pa.examples.age, pa.examples.population_age])
def test_each_set_of_functions_agrees_with_quadrature(name, example):
    g, count = WRITTEN_OUT[name]
    for_deaths = [lambda x, t, m=m: x * g(t, m) for m in range(count)]
    if name == "age within classes":
        for_deaths = [lambda x, t: x * (x < 1), lambda x, t: x * (x >= 1)]
    functions = for_deaths + [lambda x, t, m=m: g(t, m) for m in range(count)]
    sample, terms = modest_sample(example, 5000, 1, 0), terms_of(example.model)
    slow = pa.fit(example.model, sample, method="paper", test_functions=functions)
    quick = Moments(equations_of(FUNCTIONS[name], terms, sample), terms.names)
    np.testing.assert_allclose(quick.params, slow.params, rtol=1e-5)
    np.testing.assert_allclose(quick.cov.diagonal(), slow.cov.diagonal(), rtol=1e-5)


def test_the_funnel_has_the_width_that_theory_gives():
    # With f = x and constant rates, Var ĥ = h ∫(x², A) dt / (∫(x, A) dt)². If b = 0 and the
    # founders' ages are uniform, (x, A) = K e^(-ht) (t + 1/2), and x² adds 1/12 to the square.
    example, t = replace(pa.examples.constant, birth=(0,)), np.linspace(0, 1, 1001)
    first, second = (np.exp(-0.2 * t) * m for m in (t + 0.5, (t + 0.5) ** 2 + 1 / 12))
    theory = np.sqrt(0.2 * np.trapezoid(second, t)) / np.trapezoid(first, t)
    sample = modest_sample(example, 100_000, 1, 0)  # its integrals are good to about 0.1%
    equations = equations_of(FUNCTIONS["the paper's"], terms_of(example.model), sample)
    assert chosen_errors([equations], example, 100_000)[0] == pytest.approx(theory, rel=0.005)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_there_is_no_funnel_where_estimates_cannot_vary(name):
    def funnels(death, birth):
        example = replace(pa.examples.constant, death=(death,), birth=(birth,))
        axes, _ = drawn(draw_estimates, example=example, functions=FUNCTIONS[name], K=200, seed=0)
        assert all(np.ptp(ax.get_ylim()) > 0.01 for ax in axes)
        return [len(ax.collections) for ax in axes]

    assert funnels(0, 0) == [0, 0]
    assert funnels(0.2, 0.4) == [2, 2]
    if name != "more than needed":  # whose equations for deaths and births are solved together
        assert funnels(0, 0.4) == [0, 2]


def test_each_kind_of_region_has_its_own_label_and_coverage():
    example, rng = pa.examples.age, np.random.default_rng(0)
    axes, _ = drawn(draw_confidence, example=example, K=100, level=0.6, seed=0)
    samples = [modest_sample(example, 100, 1, rng) for _ in range(50)]
    shown = dict(text.get_text().split(": ") for text in axes[1].get_legend().get_texts())
    assert list(shown) == [
        "paper, direct",
        "paper, approximate",
        "paper, score",
        "efficient, score",
    ]
    for label, count in shown.items():
        estimator, method = label.split(", ")
        fits = [pa.fit(pa.Model(example.model.death), s, method=estimator) for s in samples]
        assert int(count) == sum(
            f.region("death", 0.6, method).contains(example.death) for f in fits
        )


@pytest.mark.parametrize("short_by", [0, 1e-12, 1e-8, 1e-3])
def test_an_edge_at_the_greatest_age_leaves_the_rate_axis_readable(short_by):
    edge = pa.explore_history(HISTORY).controls["edge1"].max - short_by
    axes, _ = drawn(partial(draw_history, HISTORY), kills=False, edge1=edge)
    low, high = axes[0].get_ylim()
    assert low == 0 and 1 < high < 4  # the birth rate is 1, and the death rate is less


def test_a_tiny_p_value_is_not_printed_as_zero():
    late = pa.Model(pa.Rate([1, np.inf]))
    history = pa.simulate(late, death=5, initial=5000, horizon=2, rng=0)
    assert pa.residuals(pa.fit(pa.Model(pa.Rate()), history), groups=6).p_value == 0
    assert "p < 0.001." in drawn(partial(draw_history, history), kills=False)[1]
    assert re.search(r"p = 0\.\d", drawn(partial(draw_history, HISTORY), kills=True)[1])


def test_a_pyramid_of_three_has_a_thin_bar_for_each():
    history = pa.History([-3.7, -1.7, -0.3], [np.nan] * 3, start=0, end=1)
    bars = history.plot_pyramid(Figure().subplots(), t=0).patches
    filled = [(bar.get_center()[1], bar.get_width()) for bar in bars if bar.get_width()]
    np.testing.assert_allclose(filled, [(0.3, 1), (1.7, 1), (3.7, 1)])
    assert all(bar.get_height() < 0.2 for bar in bars)


def test_the_regions_shrink_within_fixed_axes_and_are_at_first_only_the_paper_s():
    def panels_at(K):
        return drawn(
            draw_confidence, example=pa.examples.age, K=K, level=0.95, seed=0, scores=False
        )[0]

    small, large = panels_at(500), panels_at(5000)
    assert small[0].axis() == large[0].axis() and small[2].get_ylim() == large[2].get_ylim()
    widths = [np.ptp(axes[0].lines[1].get_xdata()) for axes in (small, large)]
    assert 2 < widths[0] / widths[1] < 5  # about the square root of 10
    assert len(large[1].get_legend().get_texts()) == 2 and large[1].get_ylim()[0] > 0.3


def test_a_saved_explorer_says_how_to_get_its_controls():
    explorer = Explorer(lambda figure, x: "", x=slider("x", 0, 0, 2, 1))
    still = plt.imread(BytesIO(b64decode(explorer._repr_mimebundle_()[0]["image/png"])))
    assert plt.imread(BytesIO(explorer.picture.value)).min() == 1 and still.min() < 0.5


def test_a_steady_sample_has_the_years_that_were_asked_for():
    history = steady_sample(0.4, 200, 5000, np.random.default_rng(0))
    logs = np.log(np.histogram(history.death, np.arange(201))[0] / 5000)
    assert abs(logs.mean() - np.log(0.2)) < 4 * 0.4 / np.sqrt(200)
    assert abs(logs.std() - 0.4) < 4 * 0.4 / np.sqrt(400)


def test_the_plain_interval_fails_only_when_the_years_vary():
    def hits(spread):
        axes, _ = drawn(draw_years, spread=spread, years=20, size=1000, seed=0)
        return [int(re.search(r"(\d+) of 24", ax.get_title())[1]) for ax in axes[1:]]

    # At 95%, fewer than 19 of 24 has a chance of 0.001. With a spread of 0.6, a year's deaths
    # have 1 + 239 (exp(0.36) - 1) = 105 times the Poisson variance, so plain intervals cover 15%.
    assert min(hits(0)) >= 19
    plain, allowing = hits(0.6)
    assert plain <= 10 and allowing >= 19


def test_the_immortal_are_pointed_out():
    """The age example has no deaths past 2, which no founder reaches before time 1."""
    said = [render(draw_population, example=pa.examples.age, K=100, T=T, seed=0)[1] for T in (1, 3)]
    assert ["past age 2" in sentence for sentence in said] == [False, True]
