"""The README's herd, with a smooth curve and a mass as well. It is forecast by individuals."""

from math import inf
from pathlib import Path

import pandas as pd

import popage_nb as pa

WILD = Path(__file__).resolve().parents[1] / "tests/reference/wild"


def fit() -> pa.Fit:
    lives = pa.read_history(
        WILD / "herd.csv",
        id="id",
        mother="mother",
        traits=["sex", "mass"],
        fertile=("sex", "F"),
        start=0,
        end=20,
    )
    model = pa.Model(
        death=pa.Rate([0, 1, 5, inf], effects="sex + mass + food + density + random(year)"),
        birth=pa.Rate([1, inf], effects="s(age) + food + autumn + random(year)"),
        densities={"autumn": pa.Density(every=1, at=0.75)},
    )
    return pa.fit(model, lives, environment=pd.read_csv(WILD / "food.csv", index_col="year"))


def check_and_forecast() -> None:
    pa.residuals(fitted := fit(), against="sex")
    pa.forecast(fitted, 10, replicates=200, rng=0, progress=False).plot()
