"""The United Nations' World Population Prospects 2019, as rates, people and migrants."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import popage_nb as pa

AGES = [0, 1, *range(5, 101, 5), np.inf]
PERIODS = list(range(2020, 2101, 5))
COLUMNS = [f"{year}-{year + 5}" for year in PERIODS[:-1]]
MODEL = pa.Model(
    death=pa.Rate(AGES, by="sex", periods=PERIODS), birth=pa.Rate(range(15, 51, 5), periods=PERIODS)
)


def table(name: str, country: str) -> pd.DataFrame:
    """One country's rows in one of the files."""
    rows = pd.read_csv(Path(os.environ["POPAGE_DATA"]) / "un" / f"{name}.txt", sep="\t")
    return rows[rows["name"] == country]


def rates(country: str) -> pa.Assumed:
    """The medium variant. The sex ratio at birth is its mean up to 2050."""
    deaths = [table(f"mx{sex}", country)[COLUMNS].to_numpy().T for sex in "FM"]
    children = table("tfrprojMed", country)[COLUMNS].to_numpy()
    births = children * table("percentASFR", country)[COLUMNS].to_numpy() / 100 / 5
    girls = 1 / (1 + table("sexRatio", country)[COLUMNS[:6]].to_numpy().mean())
    return pa.assume(
        MODEL,
        death=np.ravel(deaths),
        birth=births.T.ravel(),
        traits={"sex": {"F": girls, "M": 1 - girls}},
        fertile=("sex", "F"),
    )


def people(country: str) -> pd.DataFrame:
    """In 2020."""
    counts = {sex: 1000 * table(f"pop{sex}", country)["2020"].to_numpy() for sex in "FM"}
    return pd.concat(
        pd.DataFrame(dict(age=range(0, 101, 5), width=5, sex=sex, count=count))
        for sex, count in counts.items()
    )


def migrants(country: str) -> pd.DataFrame:
    """Net arrivals in a year, half of each sex, spread over the ages 15 to 40."""
    each = 1000 * table("migration", country)[COLUMNS].to_numpy()[0] / 5 / 2
    return pd.concat(
        pd.DataFrame(dict(time=PERIODS[:-1], age=15, width=25, sex=sex, count=each)) for sex in "FM"
    )


def future(country: str, end: int, replicates: int, migration: bool = True) -> pa.Forecast:
    return pa.forecast(
        rates(country),
        end - 2020,
        initial=people(country),
        start=2020,
        migration=migrants(country) if migration else None,
        replicates=replicates,
        rng=0,
        progress=False,
    )


def published_total(country: str, year: int) -> float:
    return float(sum(1000 * table(f"pop{sex}projMed", country)[str(year)].sum() for sex in "FM"))


def womens_expectancy(country: str) -> tuple[float, float]:
    """Ours and the UN's, for 2020 to 2025."""
    ours = pa.life_summary(rates(country), at={"sex": "F", "time": 2022.5})
    return ours.estimate["life_expectancy"], table("e0Fproj", country)[COLUMNS[0]].iloc[0]
