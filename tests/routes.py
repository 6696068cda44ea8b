"""Every kind of data, by every kind of term, by every function that takes a fit.

A new feature adds an entry to `DATA`, `TERMS` or `FUNCTIONS`. Its cells must then work, or be
listed in `REFUSALS` with the words that name the cause.
"""

import pickle
from dataclasses import replace
from functools import cache
from math import inf

import numpy as np
import pandas as pd

import popage_nb as pa
from measure import field
from popage_nb import Ages, Density, Model, Rate

YEARS = 6
FOOD = pd.DataFrame({"food": [0.0, 1, -1, 0.5, -0.5, 0]})
STAGES, ADULTS = [0, 1, inf], [1, inf]
ARRIVALS = pd.DataFrame(dict(age=1, site=["a", "b"], count=[20, -10]))


@cache
def lives():
    """One population, which every kind of data describes."""
    return pa.simulate(
        Model(Rate(STAGES, effects="site + food + density"), Rate(ADULTS)),
        death=[0.3, 0.15],
        birth=0.8,
        effects={"death": {"site[T.b]": 0.3, "food": -0.3, "density": 0.4}},
        traits={"site": {"a": 0.5, "b": 0.5}},
        initial=np.linspace(0.01, 3, 400),
        horizon=YEARS,
        environment=FOOD,
        rng=0,
    )


def with_causes(**options):
    exact = lives()
    kept = dict(start=0, end=YEARS, K=exact.K, mother=exact.mother, traits=exact.traits)
    causes = np.where(np.arange(len(exact)) % 3, "wolf", "snow")
    return pa.History(exact.birth, exact.death, **kept, cause=causes, **options)


def yearly_rows():
    rows = field.yearly_rows_of(lives(), YEARS)
    return pa.read_years(rows, **field.COLUMNS, traits="site", daughters=1)


def rounded_lives():
    """Rounded so finely that nothing is lost."""
    return with_causes(resolution=1e-7)


def table():
    cells = lives().tabulate([*range(9), inf], periods=range(YEARS + 1), by="site")
    columns = dict(age="age", time="time", deaths="deaths", exposure="exposure", births="births")
    return pa.read_exposures(cells, **columns, traits=["site"])


def censuses():
    return lives().census(np.arange(0, YEARS + 0.1, 0.5), traits="site")


DATA = {
    "lives": with_causes,
    "rounded": rounded_lives,
    "table": table,
    "census": censuses,
    "yearly": yearly_rows,
}

TERMS = {  # each is a death rate, fitted beside one plain birth rate, or else a whole model
    "constant": Rate(),
    "classes": Rate(STAGES),
    "groups": Rate(STAGES, by="site"),
    "periods": Rate(periods=[0, 3, YEARS]),
    "competing": Rate() + Rate([0, 1]),
    "side by side": Rate([0, 1]) + Rate(ADULTS, effects="site"),
    "density": Rate() + Rate(density=Ages()),
    "response": Rate(density=Ages(1), response=np.sqrt),
    "held density": Rate(density=Density(every=1)),
    "trait": Rate(STAGES, effects="site"),
    "offset": Rate(effects="offset(-0.1 * age)"),
    "series": Rate(effects="food"),
    "density slope": Rate(effects="density"),
    "smooth": Rate(effects="s(age, k=5)"),
    "random year": Rate(effects="random(year)"),
    "runs": Rate(effects="ar1(year)"),
    "trend": Rate(effects="trend(year)"),
    "cohorts": Rate(effects="random(cohort)"),
    "mothers": Rate(effects="random(mother)"),
    "causes": Rate(cause="wolf") + Rate(STAGES),
    "pulse": Model(Rate(STAGES), Rate(ADULTS, pulse=0.5)),
    "open": Model(Rate(STAGES), Rate(ADULTS), departure=Rate(), arrival=Rate()),
}
FORMULAS = [name for name, rate in TERMS.items() if "exp(" in repr(rate)]
CROWDED = ("density", "response", "held density", "density slope")
BY_SITE = ("groups", "side by side", "trait")


@cache
def data_for(data):
    return DATA[data]()


@cache
def fitted(data, term):
    environment = FOOD if term == "series" else None
    model = TERMS[term] if isinstance(TERMS[term], Model) else Model(TERMS[term], Rate(ADULTS))
    return pa.fit(model, data_for(data), environment=environment)


def simplest(fit):
    """A fit of constant rates to the same data."""
    death = Rate(cause="wolf") + Rate() if "wolf" in fit.names[0] else Rate()
    return pa.fit(replace(fit.model, death=death), fit.data)


def lines_of(ax):
    return np.concatenate([line.get_ydata() for line in ax.lines])


def predicted(fit):
    at = {"age": [0.5, 2], "time": 1.5, "site": "b", "food": 0.5, "density": 1.2}
    return fit.predict("death", at)


def residuals_by_site(fit):
    return (
        pa.residuals(fit, against="site")
        .table()
        .query("by == 'site' and kind.str.startswith('death')")
        .residual
    )


def compared(fit):
    table = pa.compare([simplest(fit), fit])
    return table[["coefficients", "delta_aic", "p_value"]].fillna(-1)  # if they are not nested


def simulated_test(fit):
    return pa.compare([simplest(fit), fit], replicates=2, rng=0).delta_aic


def scenario(fit):
    return dict(environment={"food": 0} if "death: food" in fit.names else None, replicates=20)


def plans(fit):
    some = dict(where={"site": "a"}, ages=Ages(0.5))
    plan = [pa.Harvest(5, **some), pa.Scale("death", 0.5, **some), pa.Release(ARRIVALS[:1])]
    found = pa.compare_plans(
        fit, 1, {"none": [], "all": plan}, **scenario(fit), rng=0, progress=False
    )
    return found.table()["yield"]


def forecast(fit, **options):
    futures = pa.forecast(fit, 1, **scenario(fit), rng=0, progress=False, **options)
    return futures.sizes[:, [0, -1]].mean(axis=0)


FUNCTIONS = {  # each takes a fit, and gives some numbers
    "table": lambda fit: fit.table()[["estimate", "std_error", "lower", "upper"]],
    "cov": lambda fit: fit.cov,
    "region": lambda fit: fit.region("death").contains(fit.region("death").estimate),
    "effects": lambda fit: fit.effects("death"),
    "variation": lambda fit: fit.variation("death").edf.dropna(),
    "dispersion": lambda fit: fit.dispersion("death"),
    "predict": predicted,
    "display": lambda fit: len(repr(fit) + fit._repr_html_()),
    "pickle": lambda fit: pickle.loads(pickle.dumps(fit)).params,
    "plot": lambda fit: lines_of(fit.plot()),
    "plot raw": lambda fit: lines_of(fit.plot(which="death", raw=True)),
    "plot_survival": lambda fit: lines_of(fit.plot_survival()),
    "residuals": lambda fit: pa.residuals(fit).table().residual,
    "residuals against": residuals_by_site,
    "compare": compared,
    "compare by simulation": simulated_test,
    "life_summary": lambda fit: pa.life_summary(fit).estimate,
    "life_table": lambda fit: pa.life_table(fit, [0, 1, 3], at=site_of(fit)).survival,
    "equilibrium": lambda fit: pa.equilibrium(fit).estimate["density"] > 0,
    "sensitivity": lambda fit: pa.sensitivity(fit).estimate,
    "cohort's life table": lambda fit: (
        pa.life_table(fit, [0, 1, 3], at={"cohort": 1, **(site_of(fit) or {})}, classical=True).q
    ),
    "forecast": forecast,
    "forecast by cohorts": lambda fit: forecast(fit, migration=ARRIVALS, edges=STAGES),
    "compare_plans": plans,
}


def site_of(fit):
    return {"site": "b"} if any("site" in name for name in fit.names) else None


def all_but(names, *left_out):
    return tuple(name for name in names if name not in left_out)


REFUSALS = [  # data, terms, functions, and the words of the error. The first that matches holds.
    (
        "rounded table census yearly",
        ["causes"],
        FUNCTIONS,
        "cannot take a model with causes of death",
    ),
    ("table census", ["pulse"], FUNCTIONS, "cannot take a model with a pulse"),
    ("table census yearly", ["open"], FUNCTIONS, "cannot take a model with departures or arrivals"),
    (
        "lives rounded",
        ["pulse", "open"],
        ["compare by simulation"],
        "replicates cannot take a model with",
    ),
    ("lives rounded", ["open"], ["equilibrium"], "equilibrium cannot take a model with arrivals"),
    ("census", FORMULAS, FUNCTIONS, "census cannot take a model with effects"),
    ("census", ["held density"], FUNCTIONS, "census cannot take a model with a Density"),
    ("table yearly", ["mothers"], FUNCTIONS, "Only life histories show an id and a mother"),
    ("lives rounded", ["mothers"], ["forecast by cohorts"], "cohorts cannot take random(mother)"),
    (
        "lives rounded",
        ["mothers"],
        ["compare by simulation"],
        "replicates cannot take a model with random(mother)",
    ),
    ("table", ["density slope"], FUNCTIONS, "table of exposure does not show 'density'"),
    ("table", CROWDED, FUNCTIONS, "table of exposure cannot take a model with a density"),
    ("census", TERMS, ["plot raw"], "raw rates need a fit to a History"),
    (
        "table census yearly",
        TERMS,
        ["plot_survival"],
        "Kaplan–Meier curve needs a fit to a History",
    ),
    ("census", TERMS, ["residuals against"], "census has residuals by age and time only"),
    ("census", TERMS, ["compare", "compare by simulation"], "compare needs a fit to a History"),
    ("table yearly", TERMS, ["compare by simulation"], "replicates needs a History"),
    (
        "table census",
        BY_SITE,
        ["life_summary", "sensitivity"],
        "does not show the site of newborns",
    ),
    ("table", TERMS, ["equilibrium"], "equilibrium needs a History or a Census"),
    (" ".join(DATA), all_but(TERMS, *CROWDED), ["equilibrium"], "no rate depends on a density"),
]


def refusal(data, term, function):
    """The words with which a cell is refused, or None if it works."""
    for kinds, terms, functions, words in REFUSALS:
        if data in kinds.split() and term in terms and function in functions:
            return words
    return None


@cache
def answer(data, term, function):
    return np.ravel(FUNCTIONS[function](fitted(data, term))).astype(float)
