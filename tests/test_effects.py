"""Fits with effects, against exact likelihoods worked out by other tools."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import popage_nb as pa
from measure.cases import reference
from measure.report import ROOT

WILD, inf = ROOT / "tests/reference/wild", np.inf
FOOD = pd.read_csv(WILD / "food.csv", index_col="year")
AUTUMN = {"autumn": pa.Density(every=1, at=0.75)}


def herd(shift=0, name="herd", end=20, mothers=True):
    table = pd.read_csv(WILD / f"{name}.csv")
    return pa.History(
        table.birth + shift,
        table.death + shift,
        mother=table.mother if mothers else None,
        fertile=table.sex == "F",
        traits=table[["sex", "mass"]],
        start=shift,
        end=end + shift,
        K=60,
    )


def real(name):
    if not os.environ.get("POPAGE_DATA"):
        pytest.skip("set POPAGE_DATA to the folder of real data")
    path = Path(os.environ["POPAGE_DATA"], name)
    return json.loads(path.read_text()) if name.endswith("json") else pd.read_csv(path)


def spells(table, traits, shift=0):
    born = table.birthdate + shift
    exit = born + table.exit
    return pa.History(
        born,
        exit.where(table.event == 1),
        entry=born + table.enter,
        exit=exit.where(table.event != 1),
        traits=table[traits],
        start=(born + table.enter).min(),
        end=exit.max() + 1e-6,
    )


def assert_slopes(fit, kind, expected):
    table = fit.effects(kind)
    assert sorted(table.index) == sorted(expected["slopes"])
    for name, slope in expected["slopes"].items():
        assert abs(table.estimate[name] - slope) < 0.01 * table.std_error[name]
        if "slope_errors" in expected:
            assert table.std_error[name] == pytest.approx(expected["slope_errors"][name], rel=0.01)


def assert_classes(fit, classes):
    n = len(classes)
    assert (abs(fit.params[:n] - classes) < 0.01 * np.sqrt(fit.cov.diagonal()[:n])).all()


@pytest.mark.parametrize("shift", [0, 1900])
@pytest.mark.parametrize(
    "case", reference("wild/herd.expected")["fits"], ids=lambda c: c["effects"]
)
def test_the_herd(case, shift):
    kind, edges = case["kind"], [inf if edge is None else edge for edge in case["edges"]]
    model = pa.Model(**{kind: pa.Rate(edges, effects=case["effects"])}, densities=AUTUMN)
    fit = pa.fit(model, herd(shift), environment=FOOD.set_axis(FOOD.index + shift))
    assert_slopes(fit, kind, case)
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=0.02)
    at = dict(age=edges[:-1], sex="F", mass=0, food=0, density=0, autumn=0, time=shift)
    if "age" not in case["slopes"]:
        assert np.allclose(fit.predict(kind, at).rate, case["classes"], rtol=1e-3)
    if not (shift and "time" in case["slopes"]):
        assert_classes(fit, case["classes"])


@pytest.mark.parametrize("shift", [0, -1900])
def test_scania_and_the_price_of_rye(shift):
    history = spells(real("scania.csv"), ["sex", "ses"], shift)
    prices = real("logrye.csv").set_index("year")
    formula = "sex + ses + foodprices"
    model = pa.Model(pa.Rate([50, 60, 70, inf], effects=formula))
    fit = pa.fit(model, history, environment=prices.set_axis(prices.index + 0.75 + shift))
    expected = real("scania.expected.json")[formula]
    assert_slopes(fit, "death", expected)
    assert_classes(fit, expected["classes"])


@pytest.mark.parametrize("shift", [0, -1900])
def test_scania_by_sex_and_period(shift):
    periods = np.array([1800, 1840, 1870, 1900]) + shift
    model = pa.Model(pa.Rate([50, 60, 70, inf], by="sex", periods=periods))
    table = pa.fit(model, spells(real("scania.csv"), ["sex"], shift)).table()
    expected = pd.DataFrame(real("scania.expected.json")["by sex, periods 1800, 1840, 1870, 1900"])
    assert table.events.tolist() == expected.deaths.tolist()
    assert np.allclose(table.exposure, expected.exposure, rtol=1e-6)
    assert np.allclose(table.estimate, expected.deaths / expected.exposure, rtol=1e-6)


@pytest.mark.parametrize("shift", [0, -1900])
def test_gompertz_with_a_trait_that_changes_between_spells(shift):
    history = spells(real("oldmort.csv"), ["sex", "civ"], shift)
    fit = pa.fit(pa.Model(pa.Rate(effects="age + sex + civ")), history)
    expected = real("oldmort.gompertz.json")
    assert_slopes(fit, "death", expected)
    assert_classes(fit, [np.exp(expected["log_rate_at_age_0"])])
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.02)
