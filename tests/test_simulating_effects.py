"""The compiled simulator on models with effects, against closed forms and plain thinning."""

import numpy as np
import pandas as pd
import pytest
import scipy

import popage_nb as pa
from popage_nb.dynamics.scenarios import scenario_given
from popage_nb.dynamics.simulating import RunSetup, planned, simulate_history
from popage_nb.model.models import centred_coefficients, coefficients

inf, SEXES = np.inf, {"sex": {"F": 0.5, "M": 0.5}}


def assert_survival(lifetimes, hazard):
    """Lifetimes, NaN if unfinished, follow a cumulative hazard: at each decile, within 4 errors."""
    for age in np.nanquantile(lifetimes, np.linspace(0.1, 0.9, 9)):
        p, seen = np.exp(-hazard(age)), np.mean(~(lifetimes <= age))
        assert abs(seen - p) < 4 * np.sqrt(p * (1 - p) / len(lifetimes))


def cohort(rate, death, slopes, horizon, **more):
    newborn, effects = np.zeros(200_000), {"death": slopes}
    return pa.simulate(
        pa.Model(rate),
        death=death,
        effects=effects,
        initial=newborn,
        horizon=horizon,
        rng=1,
        **more,
    )


def test_gompertz_lifetimes_by_sex():
    history = cohort(
        pa.Rate(effects="age + sex"), 1e-4, {"age": 0.09, "sex[T.M]": 0.4}, 130, traits=SEXES
    )
    for sex, factor in {"F": 1, "M": np.exp(0.4)}.items():
        lifetimes = history.death[history.traits.sex == sex]
        assert_survival(
            lifetimes, lambda x, factor=factor: factor * 1e-4 * np.expm1(0.09 * x) / 0.09
        )


@pytest.mark.parametrize("shape", [0.6, 3])
def test_weibull_lifetimes(shape):
    history = cohort(pa.Rate(effects="np.log(age)"), shape, {"np.log(age)": shape - 1}, 5)
    assert_survival(history.death, lambda x: x**shape)


def test_siler_lifetimes():
    siler = pa.Rate(effects="age") + pa.Rate() + pa.Rate(effects="age")
    history = cohort(siler, [0.8, 0.02, 0.002], {"age": -2, "age #2": 0.2}, 50)
    assert_survival(
        history.death, lambda x: -0.4 * np.expm1(-2 * x) + 0.02 * x + 0.01 * np.expm1(0.2 * x)
    )


def test_a_step_in_the_environment():
    food = pd.DataFrame({"food": [0, -2]}, [0, 1.5])
    history = cohort(pa.Rate(effects="food"), 0.2, {"food": -1}, 3, environment=food)
    assert_survival(history.death, lambda x: 0.2 * min(x, 1.5) + 0.2 * np.e**2 * max(x - 1.5, 0))


def test_coefficients_run_by_class_then_period_then_level():
    rate = pa.Rate([0, 1, inf], periods=[0, 2, 4], by="sex")
    history = cohort(rate, [0.1, 0.2, 9, 0.3, 0.4, 0.5, 9, 0.6], {}, 4, traits=SEXES)
    for sex, rates in {"F": [0.1, 0.2, 0.3], "M": [0.4, 0.5, 0.6]}.items():
        lifetimes = history.death[history.traits.sex == sex]
        assert_survival(lifetimes, lambda x, r=rates: np.diff(np.minimum([0, 1, 2, 4], x)) @ r)


def test_a_held_count_stays_until_the_next():
    # The rate is the density at the last count: 1 until time 1, and then exp(-1).
    history = cohort(pa.Rate(density=pa.Density(every=1)), 1, {}, 2)
    assert_survival(history.death, lambda x: min(x, 1) + np.exp(-1) * max(x - 1, 0))


def test_two_species_settle_where_lotka_and_volterra_say():
    # Each has b = 1 and h = 0.2 + (own density) + c·(the other's), with c = 0.2 for a, 0.5 for b.
    rates = [pa.Rate(density=pa.Density(where={"species": s}), by="species") for s in "ab"]
    history = pa.simulate(
        pa.Model(pa.Rate() + rates[0] + rates[1], pa.Rate()),
        death=[0.2, 1, 0.5, 0.2, 1],
        birth=1,
        traits={"species": {"a": 0.5, "b": 0.5}},
        inherited="species",
        initial=20_000,
        horizon=40,
        rng=1,
    )
    species, born = history.traits.species.to_numpy(), history.mother >= 0
    assert (species[born] == species[history.mother[born]]).all()
    densities = [np.sum(np.isnan(history.death) & (species == s)) / 20_000 for s in "ab"]
    # A density's standard deviation at equilibrium is about sqrt(1.3 / K), which is 0.008.
    assert densities == pytest.approx(np.linalg.solve([[1, 0.2], [0.5, 1]], [0.8, 0.8]), abs=0.032)


STEPS = np.array([0, 0.8, 1, 1.2, inf])
CROWDED_BIRTHS = {  # a rate, its coefficients and slopes, and its value at a density
    "effects": (pa.Rate(effects="density"), np.e, {"density": -1}, lambda d: np.exp(1 - d)),
    "response": (
        pa.Rate(density=pa.Ages(), response=lambda d: np.exp(-d)),
        np.e,
        {},
        lambda d: np.exp(1 - d),
    ),
    "levels": (
        pa.Rate(density=pa.Ages(), levels=STEPS),
        [2, 1.05, 0.95, 0.5],
        {},
        lambda d: np.array([2, 1.05, 0.95, 0.5])[np.searchsorted(STEPS, d, "right") - 1],
    ),
}


@pytest.mark.parametrize("way", CROWDED_BIRTHS)
def test_a_crowded_population_has_the_stationary_law_of_its_chain(way):
    (rate, birth, slopes, at), K, horizon = CROWDED_BIRTHS[way], 100, 5000
    model, effects = pa.Model(pa.Rate(), rate), {"birth": slopes}
    history = pa.simulate(
        model, death=1, birth=birth, effects=effects, initial=K, horizon=horizon, rng=1
    )
    n = np.arange(1, 4 * K)
    law = np.cumprod(np.append(1, n * at(n / K) / (n + 1))[:-1])  # as many steps up as down
    sizes = history.size(np.linspace(0, horizon, 50_000)).reshape(50, -1)  # nearly independent
    for size in (85, 95, 100, 105, 115):
        shares = np.mean(sizes <= size, axis=1)
        assert abs(shares.mean() - law[:size].sum() / law.sum()) < 4 * scipy.stats.sem(shares)


FOOD = pd.DataFrame({"food": [1, -1, 0.5]}, [0, 1, 2])
EVERYTHING = pa.Model(
    death=pa.Rate(
        [0, 1, inf], by="sex", effects="age:mass + food + np.sqrt(time) + rivals + kind:density"
    )
    + pa.Rate(density=0.5 * pa.Ages(0, 1) + pa.Ages(1), response=np.square),
    birth=pa.Rate([0.5, inf], periods=[0, 1.5, 3], effects="autumn + cohort + I(mass > 0)"),
    densities={
        "rivals": pa.Density(pa.Ages(1), where={"kind": "b"}),
        "autumn": pa.Density(every=1, at=0.75),
    },
)
TRUTH = dict(
    death=[0.3, 0.1, 0.5, 0.2, 0.1],
    birth=[3, 5],
    effects={
        "death": {
            "age:mass": -0.4,
            "food": -0.5,
            "np.sqrt(time)": 0.3,
            "rivals": 0.8,
            "kind[a]:density": 0.4,
            "kind[b]:density": -0.3,
        },
        "birth": {"autumn": -0.7, "cohort": 0.2, "I(mass > 0)": 0.5},
    },
    traits={**SEXES, "kind": {"a": 0.5, "b": 0.5}, "mass": scipy.stats.uniform(-1, 2)},
    inherited="kind",
    fertile=("sex", "F"),
    environment=FOOD,
)


def by_plain_thinning(rng, K=20, horizon=3):
    """The same model, written out by hand. Each life is [birth, death, male, kind b, mass]."""
    lives = [[-rng.random(), inf, *(rng.random(2) < 0.5), rng.uniform(-1, 1)] for _ in range(K)]
    alive, t, autumn, next_count, bound = list(lives), 0.0, 1.0, 0.75, 12
    while alive and (t := t + rng.exponential(1 / (bound * len(alive)))) < horizon:
        while next_count < t:
            autumn, next_count = len(alive) / K, next_count + 1
        born, _, male, kind_b, mass = life = alive[chosen := rng.integers(len(alive))]
        age, density = t - born, len(alive) / K
        adults = [other for other in alive if t - other[0] >= 1]
        effect = -0.4 * age * mass - 0.5 * [1, -1, 0.5][int(t)] + 0.3 * t**0.5
        effect += 0.8 * sum(other[3] for other in adults) / K + (-0.3 if kind_b else 0.4) * density
        death = [0.3, 0.1, 0.5, 0.2][2 * int(male) + (age >= 1)] * np.exp(effect)
        death += 0.1 * (0.5 * (len(alive) + len(adults)) / K) ** 2
        birth = (3 if t < 1.5 else 5) * np.exp(-0.7 * autumn + 0.2 * born + 0.5 * (mass > 0))
        birth *= age >= 0.5 and not male
        assert death + birth < bound
        if (u := rng.uniform(0, bound)) < death:
            life[1] = t
            alive.pop(chosen)
        elif u < death + birth:
            lives.append([t, inf, rng.random() < 0.5, kind_b, rng.uniform(-1, 1)])
            alive.append(lives[-1])
    return np.array(lives, float)


def summaries(lives):
    born, died, male, kind_b, mass = lives.T
    dead = died < inf
    early = [
        born > 0,
        born > 1.5,
        dead,
        died < 1,
        dead * male,
        dead * kind_b,
        dead * mass,
        ~dead * kind_b,
    ]
    return [*np.sum(early, axis=1), (died - born)[dead].sum()]


def by_the_loop(runs, rng, K=20, horizon=3):
    """As from `simulate`, but with the formulas traced and laid out once, as in a forecast."""
    lives = {name: TRUTH[name] for name in ("traits", "inherited", "fertile")}
    scenario = scenario_given(K, **lives, environment=FOOD)
    process = planned(EVERYTHING, scenario, horizon, TRUTH["effects"])
    given = coefficients(process.terms, TRUTH["death"], TRUTH["birth"], TRUTH["effects"])
    values = centred_coefficients(process.terms, given)
    setup = RunSetup.of(process, scenario.founders(rng), [values])
    return [simulate_history(process, values, rng, setup=setup) for _ in range(runs)]


def test_it_agrees_with_plain_thinning_on_a_model_with_everything():
    rng, runs, fast = np.random.default_rng(1), 400, []
    for history in by_the_loop(runs, rng):
        traits, died = history.traits, np.nan_to_num(history.death, nan=inf)
        fast.append(
            summaries(
                np.column_stack(
                    [history.birth, died, traits.sex == "M", traits.kind == "b", traits.mass]
                )
            )
        )
    plain = [summaries(by_plain_thinning(rng)) for _ in range(runs)]
    error = np.sqrt((np.var(fast, axis=0) + np.var(plain, axis=0)) / runs)
    assert (abs(np.mean(fast, axis=0) - np.mean(plain, axis=0)) < 3.5 * error).all()


# Without mothers, a trait's effect on births shows only if the mix of parents changes. It does if
# the founders' masses rise with age. Otherwise the intervals must be wide.
GRADED = pd.DataFrame({"age": np.linspace(0, 1, 3000), "mass": np.linspace(-1, 1, 3000)})


@pytest.mark.parametrize(("mothers", "founders"), [(True, 3000), (False, GRADED)])
def test_the_fit_recovers_a_model_with_everything(mothers, founders):
    history = pa.simulate(EVERYTHING, **TRUTH, initial=founders, horizon=3, rng=2)
    if not mothers:
        columns = dict(traits=history.traits, fertile=history.fertile, start=0, end=3)
        history = pa.History(history.birth, history.death, **columns)
    table = pa.fit(EVERYTHING, history, environment=FOOD).table(level=0.9999)
    slopes = {
        f"{kind}: {name}": slope
        for kind, given in TRUTH["effects"].items()
        for name, slope in given.items()
    }
    truth = pd.Series(slopes).reindex(table.index)
    truth[truth.isna()] = TRUTH["death"] + TRUTH["birth"]
    assert ((table.lower < truth) & (truth < table.upper)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(effects={}), "needs a slope for death: food"),
        (dict(effects={"death": {"fod": 1}}), "no slope death: fod"),
        (dict(horizon=4), "exposure outside"),
        (dict(environment=None), "unknown variable 'food'"),
        (dict(traits={"sex": {"F": 0.5, "M": 0.6}}), "add up to 1"),
        (dict(fertile=("sex", "female")), "nobody has sex = 'female'"),
        (dict(inherited="pod"), "no trait called 'pod'"),
        (dict(death=[1, 2]), "death needs 4 coefficients"),
    ],
)
def test_bad_arguments_are_named(change, message):
    model = pa.Model(pa.Rate([0, 1, inf], by="sex", effects="food"))
    arguments = dict(
        death=[1] * 4,
        effects={"death": {"food": 1}},
        traits=SEXES,
        environment=FOOD,
        initial=10,
        horizon=3,
    )
    with pytest.raises(ValueError, match=message):
        pa.simulate(model, **arguments | change)


def test_a_response_need_be_valid_only_where_the_population_goes():
    model = pa.Model(pa.Rate(), pa.Rate(density=pa.Ages(), response=lambda d: 1 - d))
    history = pa.simulate(model, death=0, birth=5, initial=10, K=2000, horizon=8, rng=0)
    assert history.size(8) == 2000
    with pytest.raises(ValueError, match="response"):
        pa.simulate(model, death=0, birth=5, initial=30, K=20, horizon=1)
