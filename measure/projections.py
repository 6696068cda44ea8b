"""Do the routes from a set of rates to an answer agree, and how quick are they?"""

import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import popage_nb as pa
from measure import nation, rich_herd, un
from measure.report import Rows, at_least, at_most
from measure.timing import medians, process_megabytes

SEXES: dict[str, Any] = dict(traits={"sex": {"F": 0.5, "M": 0.5}}, fertile=("sex", "F"))


def random_rates(seed: int, crowded: bool = False, litters: bool = False) -> pa.Assumed:
    """A herd with three stages, two sexes, seasons and random years. The seed sets their sizes."""
    rng = np.random.default_rng(seed)
    edges = [0, rng.uniform(0.3, 1.2), rng.uniform(2, 5), np.inf]
    crowding = " + density" * crowded

    def cycle(height: float) -> Any:
        peak = rng.random()
        return lambda t: height * np.cos(2 * np.pi * (t - peak))

    death = {"sex[T.M]": rng.uniform(0, 0.5), "season(time)": cycle(rng.uniform(0, 1))}
    birth = {"season(time)": cycle(rng.uniform(0.5, 2)), "random(year)": rng.uniform(0.1, 0.4)}
    death |= {"random(year)": rng.uniform(0.1, 0.6)} | ({"density": 0.5} if crowded else {})
    model = pa.Model(
        pa.Rate(edges, effects=f"sex + season(time) + random(year){crowding}"),
        pa.Rate(edges[1:], effects="season(time) + random(year)"),
    )
    return pa.assume(
        model,
        death=rng.uniform([0.3, 0.05, 0.15], [0.7, 0.15, 0.3]),
        birth=rng.uniform([0.2, 0.4], [0.5, 0.8]) * (1 + 0.6 * crowded),
        effects={"death": death, "birth": birth},
        litters=[0.2, 0.3, 0.5] if litters else None,
        K=1000,
        **SEXES,
    )


def herd_of(size: float) -> pd.DataFrame:
    return pd.DataFrame(dict(age=0, width=5, sex=["F", "M"], count=size / 2))


def growth_and_slope(seed: int, futures: int) -> tuple[float, float, float]:
    """The summary's growth rate, a forecast's slope from year 10 to 50, and the slope's error."""
    rates = random_rates(seed)
    growth = pa.life_summary(rates).estimate["growth_rate"]
    start = herd_of(1e9 * np.exp(-25 * growth))  # so that it neither dies out nor runs away
    sizes = pa.forecast(
        rates, 50, initial=start, replicates=futures, rng=seed, progress=False
    ).sizes
    slopes = np.log(sizes[:, 50] / sizes[:, 10]) / 40
    return growth, slopes.mean(), slopes.std() / np.sqrt(futures)


def long_run_growth() -> Rows:
    for seed in range(8):
        growth, slope, error = growth_and_slope(seed, 1000)
        figures = {"summary": growth, "forecast's slope": slope, "its error": error}
        row = {"seed": seed} | {name: f"{value:.4f}" for name, value in figures.items()}
        yield row | {"met": bool(abs(growth - slope) < 3.3 * error)}


def final_sizes(rates: pa.Assumed, size: int, futures: int, n_jobs: int) -> list[Any]:
    """After ten years, by cohorts and by individuals."""
    options: dict[str, Any] = dict(replicates=futures, rng=0, n_jobs=n_jobs, progress=False)
    return [
        pa.forecast(rates, 10, initial=herd_of(size), method=method, **options).sizes[:, -1]
        for method in ("cohorts", "individuals")
    ]


def steady_herd(crowded: bool, litters: bool) -> pa.Assumed:
    """One with no random years, so that all of its spread is the chance of single lives."""
    death = pa.Rate([0, 1, np.inf], effects="sex + density" if crowded else "sex")
    return pa.assume(
        pa.Model(death, pa.Rate([1, np.inf])),
        death=[0.3, 0.1] if crowded else [0.5, 0.2],
        birth=0.9,
        effects={"death": {"sex[T.M]": 0.3} | ({"density": 0.7} if crowded else {})},
        litters=[0.2, 0.3, 0.5] if litters else None,
        K=200,
        **SEXES,
    )


def two_methods() -> Rows:
    herds = {
        "ages and sexes": (steady_herd(False, False), 200),
        "and litters": (steady_herd(False, True), 200),
        "and crowding": (steady_herd(True, True), 200),
        "seasons and random years": (random_rates(0), 200),
        "those, with litters": (random_rates(1, litters=True), 200),
        "those, with litters and crowding": (random_rates(2, True, True), 500),
    }
    for name, (rates, size) in herds.items():
        cohorts, individuals = final_sizes(rates, size, 20_000, n_jobs=-1)
        mean, spread = (100 * (f(cohorts) / f(individuals) - 1) for f in (np.mean, np.std))
        error = 100 * individuals.std() / individuals.mean() * np.sqrt(2 / len(individuals))
        row = {"herd": name, "mean, %": f"{mean:+.2f} ± {error:.2f}", "sd, %": f"{spread:+.1f}"}
        yield row | {"met": bool(abs(mean) < 1 and abs(spread) < 10)}


def nations() -> Rows:
    if not os.environ.get("POPAGE_DATA"):
        print("Skipped: set POPAGE_DATA to the folder of real data.")
        return
    for country, allowed in {"Japan": 0.5, "Nigeria": 0.5, "Australia": 1.5}.items():
        ours = un.future(country, 2050, 20).sizes[:, -1].mean()
        theirs = un.published_total(country, 2050)
        gap, (life, published) = 100 * (ours / theirs - 1), un.womens_expectancy(country)
        yield {
            "country": country,
            "millions in 2050": f"{ours / 1e6:.2f} ({theirs / 1e6:.2f})",
            "gap, %": f"{gap:+.2f}",
            "women's life expectancy": f"{life:.2f} ({published:.2f})",
            "met": bool(abs(gap) < allowed and (country != "Japan" or abs(life - published) < 0.2)),
        }


def forecasting() -> Rows:
    rates = pa.assume(
        nation.MODEL, death=5e-5, birth=0.07, effects={"death": nation.SLOPES}, **SEXES
    )
    works = {"individuals": (1e6, 20), "cohorts": (1e6, 1000), "cohorts ": (1e9, 1000)}
    jobs = {
        method: partial(
            pa.forecast,
            rates,
            30,
            initial=pd.DataFrame(dict(age=0, width=80, sex=["F", "M"], count=size / 2)),
            method=method.strip(),
            replicates=futures,
            rng=0,
            progress=False,
        )
        for method, (size, futures) in works.items()
    }
    each = {method: taken / works[method][1] for method, taken in medians(jobs, 3).items()}
    for method, (size, _) in works.items():
        row = {
            "method": method.strip(),
            "people": f"{size:,.0f}",
            "ms a future": 1e3 * each[method],
        }
        least = 1 if method == "individuals" else 100
        yield row | at_least("times as fast", each["individuals"] / each[method], least)


def summing_up() -> Rows:
    fit = rich_herd.fit()
    jobs = {f.__name__: partial(f, fit) for f in (pa.life_summary, pa.sensitivity, pa.equilibrium)}
    for name, taken in medians(jobs, 3).items():
        row = at_most("seconds", taken, 2) if name == "life_summary" else {"seconds": taken}
        yield {"work": f"`{name}` of a herd"} | row
    if os.environ.get("POPAGE_DATA"):
        taken = medians({"": partial(un.future, "Japan", 2100, 1000)}, 3)[""]
        memory = process_megabytes("from measure import un; un.future('Japan', 2100, 1000)")
        row = {"work": "1000 futures of Japan to 2100", "seconds": taken, "process MB": memory}
        yield row | {"met": bool(taken < 6 and memory < 1000)}
