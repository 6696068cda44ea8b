"""The tables of docs/validation.md: python tasks.py validate [NAMES] [--write]"""

import os
import shutil
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, SupportsFloat

import numpy as np
import pandas as pd
from numpy.random import Generator

import popage_nb as pa
from measure import decisions, field, herd, miscounts, projections, variation, wild
from measure import experiments as one
from measure.cases import CASES, LOGISTIC, PAPER, WANDERING, Case, reference, repeat
from measure.report import Page, Rows, at_most

PAGE = Page("validation.md")
many = partial(repeat, n_jobs=-1)


def percent(share: SupportsFloat) -> str:
    return f"{100 * float(share):.1f}"


@PAGE.table
def simulator() -> Rows:
    for name, case in (PAPER | {"logistic": Case(LOGISTIC, horizon=50)}).items():

        def job(rng: Generator, case: Case = case) -> list[float]:
            return one.moments(case.sample(1000, rng))

        theirs = reference("ibmpopsim_moments")[name]
        mean, sd = abs(one.moment_scores(many(job, 4000), theirs, theirs["replicates"])).max(axis=1)
        yield {"model": name, "means": mean, "spreads": sd, "met": bool(max(mean, sd) < 3.3)}


@PAGE.table
def variances() -> Rows:
    ways: dict[str, dict[str, Any]] = {
        "paper": dict(method="paper"),
        "efficient": {},
        "efficient_without_mothers": dict(mothers=False),
    }
    for name, case in PAPER.items():
        options = dict(sizes=[10_000], replicates=4000, intervals=[], rng=1, n_jobs=-1)
        found = {w: 10_000 * case.study(**options, **o).table().variance for w, o in ways.items()}
        for k, symbol in enumerate(case.example.symbols):
            pairs = {w: (found[w].iloc[k], reference("limit_variances")[name][w][k]) for w in ways}
            cells = {w.replace("_", " "): f"{a:.3f} ({b:g})" for w, (a, b) in pairs.items()}
            met = all(abs(a / b - 1) < 0.1 for a, b in pairs.values())
            yield {"coefficient": symbol, **cells, "met": met}


def span(shares: Iterable[float]) -> str:
    """The range of some shares, as percentages."""
    ordered = sorted(shares)
    return " to ".join(dict.fromkeys([percent(ordered[0]), percent(ordered[-1])]))


@cache
def covered(name: str, K: int) -> tuple[pd.DataFrame, bool]:
    """The share of each set [row] of each kind [column] that holds the truth; and if all fitted."""
    ways = {"efficient": ["score", "wald"], "paper": ["score", "direct", "approximate"]}
    options = dict(sizes=[K], replicates=4000, rng=1, n_jobs=-1)
    studies = {m: CASES[name].study(**options, method=m, intervals=i) for m, i in ways.items()}
    table = pd.concat({m: study.coverage().loc[K] for m, study in studies.items()}).T
    return table, not any(study.table().failed.any() for study in studies.values())


def coverage(of_regions: bool) -> Rows:
    """A row for each K and model, over all its intervals or all its regions."""
    for K, (least, most) in {1000: (0.93, 0.97), 100: (0.91, 1)}.items():
        for name, case in CASES.items():
            table, all_fitted = covered(name, K)
            table = table[table.index.isin(case.model.names) != of_regions]
            if len(table):
                cells = {f"{m} {i}": span(shares) for (m, i), shares in table.items()}
                met = bool(all_fitted and table["efficient", "score"].between(least, most).all())
                yield {"K": K, "model": name, **cells, "met": met}


@PAGE.table
def intervals() -> Rows:
    return coverage(of_regions=False)


@PAGE.table
def regions() -> Rows:
    return coverage(of_regions=True)


def rejected(case: Case, K: int, model: pa.Model, mothers: bool = True) -> float:
    """How often the goodness-of-fit test rejects a model at the 5% level."""
    return float(np.mean(many(partial(one.fit_p_value, case, K, model, mothers), 4000) < 0.05))


@PAGE.table
def goodness() -> Rows:
    trials = [(name, case, 1000, True) for name, case in CASES.items()]
    trials += [(name, CASES[name], 100, True) for name in ("age", "logistic")]
    trials += [("age, no mothers", CASES["age"], 1000, False), ("wandering", WANDERING, 300, True)]
    for name, case, K, mothers in trials:
        share = rejected(case, K, case.model, mothers)
        row = {"population": name, "K": K, "rejected, %": percent(share)}
        yield row | {"met": 0.03 <= share <= 0.07}


@PAGE.table
def power() -> Rows:
    trials = [("age", CASES["age"], K) for K in (100, 300, 1000)]
    for name, case, K in [*trials, ("logistic, from K", Case(LOGISTIC, 50), 100)]:
        share = rejected(case, K, CASES["constant"].model)
        yield {"population": name, "K": K, "rejected, %": percent(share)}


@PAGE.table
def nested() -> Rows:
    crowded, by_age = LOGISTIC.model, pa.Rate([0, 1, np.inf])
    both = pa.Model(crowded.death, crowded.death)
    trials = [
        ("constant", 10_000, "crowding of deaths", crowded, False),
        ("constant", 10_000, "crowding of both", both, False),
        ("constant", 1000, "crowding of deaths", crowded, False),
        ("constant", 1000, "crowding of both", both, False),
        ("constant", 1000, "two age classes", pa.Model(by_age, by_age), False),
        ("wandering", 100, "crowding of deaths", crowded, False),
        ("wandering", 100, "crowding of deaths", crowded, True),
    ]
    for name, K, extra, larger, bootstrap in trials:
        case = CASES.get(name, WANDERING)
        p = many(partial(one.nested_p_value, case, K, larger, bootstrap), 2000)
        how = "simulation" if bootstrap else "formula"
        row = {"population": name, "K": K, "tested for": extra, "p-value by": how}
        yield row | {"rejected, %": percent(np.mean(p <= 0.05))}


@PAGE.table
def classes() -> Rows:
    for name in ("age", "constant"):
        shares = many(partial(one.breaks_found, CASES[name]), 1000).mean(axis=0)
        deaths, births = map(percent, shares)
        yield {
            "model": name,
            "deaths, %": deaths,
            "births, %": births,
            "met": bool(min(shares) >= 0.9),
        }


@PAGE.table
def forecasts() -> Rows:
    for name, K in {"constant": 300, "age": 300, "population_age": 1000, "logistic": 300}.items():
        case = CASES[name] if name == "logistic" else replace(CASES[name], horizon=2)
        full, noise = many(partial(one.forecast_hit, case, K, 200), 1000).mean(axis=0)
        row = {"model": name, "K": K, "covered, %": percent(full)}
        yield row | {"by chance alone, %": percent(noise), "met": bool(0.87 <= full <= 0.93)}


@PAGE.table
def exact_effects() -> Rows:
    for name, formula, fit, exact in herd.exact_fits():
        estimates, errors = herd.discrepancies(fit, exact)
        row = {"data": name, "effects": f"`{formula}`", "estimates, in errors": f"{estimates:.0e}"}
        row["errors, relative"] = "" if np.isnan(errors) else f"{errors:.0e}"
        yield row | {"met": estimates < 0.01 and not errors > 0.01}


@PAGE.table
def herd_intervals() -> Rows:
    table = herd.study(1000, n_jobs=-1, progress=False).table().xs(herd.K, level="K")
    for name, row in table.iterrows():
        cells = {"truth": f"{row.truth:g}", "bias, sd": f"{row.bias / row.variance**0.5:+.2f}"}
        cells["covered, %"] = percent(row.coverage)
        met = bool(0.93 <= row.coverage <= 0.97 and not row.failed)
        yield {"coefficient": f"`{name}`", **cells, "met": met}


@PAGE.table
def herd_forecasts() -> Rows:
    shares = many(partial(herd.forecast_hits, 59), 1000).mean(axis=0)
    for food, share in zip(("given", "resampled from the past"), shares, strict=True):
        row = {"the food to come": food, "covered, %": percent(share)}
        yield row | {"met": bool(0.87 <= share <= 0.93)}


@PAGE.table
def wild_intervals() -> Rows:
    for name, population in wild.POPULATIONS.items():
        shares = many(partial(wild.interval_hits, population), 600).mean(axis=0)
        right, plain, noted = shares[:2], shares[2:4], shares[4]
        row = {"population": name, "h, %": percent(right[0]), "b, %": percent(right[1])}
        row["without `random(year)`, %"] = ", ".join(map(percent, plain)) if population.sd else ""
        row["noted, %"] = percent(noted)
        apt = noted >= 0.95 if population.sd else noted <= 0.01
        yield row | {"met": bool(0.92 <= right.min() and right.max() <= 0.98 and apt)}


@PAGE.table
def false_alarms() -> Rows:
    for name, case in CASES.items():

        def job(rng: Generator, case: Case = case) -> bool:
            watched = replace(case, horizon=max(case.horizon, 5))
            return wild.says_years_vary(pa.fit(case.model, watched.sample(100, rng)))

        share = many(job, 400).mean()
        yield {"model": name, "noted, %": percent(share), "met": bool(share <= 0.01)}


@PAGE.table
def wild_forecasts() -> Rows:
    for name, population in wild.POPULATIONS.items():
        hits = many(partial(wild.forecast_hit, population, 39), 500)
        share = np.nanmean(hits)
        row = {"population": name, "forecasts": np.isfinite(hits).sum()}
        yield row | {"covered, %": percent(share), "met": bool(0.85 <= share <= 0.94)}


@PAGE.table
def wild_density() -> Rows:
    for name, population in wild.POPULATIONS.items():
        share = many(partial(wild.density_found, population, 0, 19), 150).mean()
        yield {"population": name, "found, %": percent(share), "met": bool(share <= 0.08)}


@PAGE.table
def wild_power() -> Rows:
    for name, population in wild.POPULATIONS.items():
        share = many(partial(wild.density_found, population, 1.5, 19), 30).mean()
        yield {"population": name, "found, %": f"{100 * share:.0f}"}


@PAGE.table
def random_years() -> Rows:
    fit, mgcv = wild.herd_in_varied_years(), reference("wild/herd_years.expected")["with_years"]
    pairs = []  # what is compared, our figure, theirs, and the gap allowed
    for name, row in fit.effects("death").iterrows():
        error = mgcv["slope_errors"][name]
        pairs.append((f"`{name}`", row.estimate, mgcv["slopes"][name], 0.1 * error))
        pairs.append(("its standard error", row.std_error, error, 0.15 * error))
    sd = mgcv["year_sd"][0]
    pairs.append(("the years' sd", fit.variation("death").sd.iloc[0], sd, 0.05 * sd))
    for what, ours, theirs, allowed in pairs:
        cells = {"figure": what, "popage_nb": f"{ours:.5f}", "mgcv": f"{theirs:.5f}"}
        yield cells | {"met": bool(abs(ours - theirs) <= allowed)}


@PAGE.table
def smooth_curves() -> Rows:
    if not shutil.which("Rscript"):
        print("Skipped: the comparison needs R, with mgcv.")
        return
    samples = many(wild.bathtub_lives, 60)
    ours = wild.curve_scores(np.array([wild.our_curve(lives) for lives in samples]))
    theirs = wild.curve_scores(wild.mgcv_curves(samples))
    for name, (squares, hits) in {"popage_nb": ours, "mgcv": theirs}.items():
        ratio = np.sqrt(squares.mean() / theirs[0].mean())
        row = {"fitted by": name, "error": f"{squares.mean() ** 0.5:.4f}", "ratio": f"{ratio:.3f}"}
        row["covered, %"] = f"{percent(hits.mean())} ± {percent(hits.std() / len(hits) ** 0.5)}"
        yield row | {"met": "" if name == "mgcv" else bool(ratio <= 1.1 and hits.mean() >= 0.92)}


@PAGE.table
def whole_years() -> Rows:
    for name, season in wild.SEASONS.items():
        rates = wild.whole_years_fit(200_000, season, np.random.default_rng(1)).death
        shares = many(partial(wild.whole_years_hits, season), 400).mean(axis=0)
        gap = many(partial(wild.life_table_gap, season), 10).max()
        close = abs(rates / wild.DEATH - 1).max() <= 0.04
        yield {
            "births": name,
            "rates": ", ".join(f"{rate:.3f}" for rate in rates),
            "covered, %": ", ".join(map(percent, shares)),
            "gap from the life table": f"{gap:.0e}",
            "met": bool(close and shares.min() >= 0.92 and gap < 1e-6),
        }


@PAGE.table
def bands() -> Rows:
    for name, case in CASES.items():
        t = case.horizon * np.array([0.25, 0.5, 1])
        theory = np.ptp(pa.size_band(pa.limit(**case.setting(1000)), t), axis=1) / 2 / 1.959964
        ratios = theory / many(partial(one.sizes_at, case, 1000, t), 10_000).std(axis=0)
        cells = dict(zip(("T/4", "T/2", "T"), (f"{r:.3f}" for r in ratios), strict=True))
        yield {"model": name, **cells, "met": bool((abs(ratios - 1) < 0.05).all())}


@PAGE.table
def fluctuations() -> Rows:
    for name, case in CASES.items():
        worst = abs(one.fluctuation_scores(case, 1000, 4000, n_jobs=-1)).max()
        yield {"model": name} | at_most("largest difference, standard errors", worst, 3.5)


@PAGE.table
def censuses() -> Rows:
    for schedule, most in zip(one.SCHEDULES, (0.3, 0.5, None), strict=True):
        for name, case in PAPER.items():
            errors, hits = many(partial(one.census_errors, case, schedule), 2000).swapaxes(0, 1)
            bias, cover = abs(errors.mean(axis=0) / errors.std(axis=0)).max(), hits.mean(axis=0)
            met = most and bool(bias < most and 0.92 <= cover.min() and cover.max() <= 0.98)
            yield {
                "censuses": schedule,
                "model": name,
                "largest bias, sd": f"{bias:.2f}",
                "coverage, %": span(cover),
                "met": "" if met is None else met,
            }


@PAGE.table
def counting_error() -> Rows:
    for size, error in ((5000, 0), (5000, 0.02), (30_000, 0.02)):
        errors, claimed, hits = many(partial(miscounts.outcome, size, error), 200).swapaxes(0, 1)
        cover = hits.mean(axis=0)
        least, most = (0.9, 1) if error else (0.92, 0.98)
        yield {
            "founders": size,
            "error, %": f"{100 * error:g}",
            "deaths covered, %": ", ".join(map(percent, cover[:3])),
            "births covered, %": percent(cover[3]),
            "standard error / sd": ", ".join(f"{x:.2f}" for x in claimed.mean(0) / errors.std(0)),
            "met": bool(least <= cover[:3].min() and cover[:3].max() <= most),
        }


@PAGE.table
def summaries() -> Rows:
    names = ("survival to age 5", "life expectancy", "equilibrium size")
    for name, share in zip(names, many(one.summary_hits, 600).mean(axis=0), strict=True):
        yield {"figure": name, "covered, %": percent(share), "met": bool(0.92 <= share <= 0.98)}


@PAGE.table
def sweden() -> Rows:
    if not os.environ.get("POPAGE_DATA"):
        print("Skipped: set POPAGE_DATA to the folder of real data.")
        return
    for sex in ("women", "men"):
        errors = one.swedish_errors(sex)
        cells = {f"{60 + 5 * k}–{64 + 5 * k}": f"{100 * e:+.1f}" for k, e in enumerate(errors)}
        yield {"sex": sex, **cells, "met": bool(abs(errors).max() < 0.03)}


PAGE.table(projections.long_run_growth)
PAGE.table(projections.two_methods)
PAGE.table(projections.nations)
PAGE.table(variation.quasi_poisson)
PAGE.table(variation.extra_variation)
PAGE.table(variation.missing_terms)
PAGE.table(variation.mortality_ahead)
PAGE.table(field.field_studies)
PAGE.table(field.field_coverage)
PAGE.table(decisions.harvests)


if __name__ == "__main__":
    PAGE.main()
