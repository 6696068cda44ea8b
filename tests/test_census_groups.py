"""Censuses with `by` and `periods`."""

import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import popage_nb as pa

BY_SEX = pa.Model(pa.Rate(by="sex"))
SEXES = {"sex": {"F": 0.5, "M": 0.5}}
STEPPED = pa.Model(pa.Rate(by="sex", periods=[0, 1.7, 4]), pa.Rate(periods=[0, 2.4, 4]))
DEATH, BIRTH = [0.1, 0.3, 0.3, 0.6], [0.4, 0.25]


def table(**counts):
    """A long table, from each sex's counts [year, age]."""
    rows = [(t, x, sex, n) for sex, grid in counts.items() for (t, x), n in np.ndenumerate(grid)]
    return pd.DataFrame(rows, columns=["year", "age", "sex", "n"])


def read(rows, traits="sex", **options):
    return pa.read_census(rows, time="year", age="age", count="n", traits=traits, **options)


def herd(rng, initial=1500):
    given = dict(death=DEATH, birth=BIRTH, traits=SEXES, initial=initial, horizon=4)
    return pa.simulate(STEPPED, **given, rng=rng)


FLOCK = table(F=[[500, 300, 200], [310, 400, 400]], M=[[400, 350, 250], [290, 200, 300]])
SURVIVAL = np.array([0.8, 0.5])


def test_each_sex_by_hand():
    fit = pa.fit(BY_SEX, read(FLOCK))
    assert fit.names == ("death for sex=F", "death for sex=M")
    assert_allclose(fit.death, -np.log(SURVIVAL), rtol=1e-3)
    assert_allclose(fit.cov.diagonal(), (1 - SURVIVAL) / (1000 * SURVIVAL), rtol=0.01)
    assert_allclose(fit.predict("death", dict(sex=["M", "F"])).rate, fit.death[::-1])


def test_the_ratio_of_newborns_says_nothing_of_deaths():
    model = pa.Model(pa.Rate(by="sex"), pa.Rate())
    lopsided = table(F=[[500, 300, 200], [0, 400, 400]], M=[[400, 350, 250], [600, 200, 300]])
    for rows in (FLOCK, lopsided):
        fit = pa.fit(model, read(rows))
        assert_allclose(fit.death, -np.log(SURVIVAL), rtol=1e-3)
        assert_allclose(fit.cov.diagonal()[:2], (1 - SURVIVAL) / (1000 * SURVIVAL), rtol=0.01)


@pytest.mark.parametrize("edge", [1, 1.3, 1.5])
def test_a_period_that_ends_inside_a_gap(edge):
    census = pa.Census([0, 1, 2], [np.full(100, 0.5), np.full(80, 1.5), np.full(40, 2.5)])
    early = -np.log(0.8)
    late = (np.log(2) - (edge - 1) * early) / (2 - edge)
    fit = pa.fit(pa.Model(pa.Rate(periods=[0, edge, 2])), census)
    assert_allclose(fit.death, [early, late], rtol=1e-4)


def test_time_outside_the_periods_is_left_out():
    history, model = herd(1), pa.Model(pa.Rate(periods=[0, 2.5]), pa.Rate(periods=[0, 2.5]))
    fit = pa.fit(model, history.census(range(3), range(7)))
    longer = pa.fit(model, history.census(range(5), range(7)))
    assert_allclose(longer.params, fit.params, rtol=1e-6)
    assert any("outside the death rate's periods" in note for note in longer.notes)


@pytest.mark.parametrize("edges", [None, range(7), [0, 2, 4, np.inf]])
def test_against_each_sexs_own_census(edges):
    history, shape = herd(2), dict(edges=[0, 2, np.inf], periods=[0, 1.7, 4])
    census = history.census(range(5), edges, traits="sex")
    fit = pa.fit(pa.Model(pa.Rate(**shape, by="sex")), pickle.loads(pickle.dumps(census)))
    for sex, ours in zip("FM", np.split(fit.table().to_numpy(), 2), strict=True):
        rows = (history.traits.sex == sex).to_numpy()
        own = pa.History(history.birth[rows], history.death[rows], start=0, end=4)
        alone = pa.fit(pa.Model(pa.Rate(**shape)), own.census(range(5), edges))
        widened = any("widened" in note for note in fit.notes)  # by the scatter of both sexes
        same = ~alone.table().columns.isin(["std_error"] * widened)
        assert_allclose(ours[:, same], alone.table().loc[:, same], rtol=0.005)

    pooled, totals = pa.Model(pa.Rate(), pa.Rate()), history.census(range(5), edges)
    assert_array_equal(pa.fit(pooled, census).params, pa.fit(pooled, totals).params)


def test_coverage_with_a_step_in_time():
    rng, samples, truth = np.random.default_rng(3), 150, np.array(DEATH + BIRTH)
    censuses = (herd(rng).census(range(5), range(7), traits="sex") for _ in range(samples))
    fits = [pa.fit(STEPPED, census) for census in censuses]
    z = np.array([(fit.params - truth) / np.sqrt(fit.cov.diagonal()) for fit in fits])
    assert abs(z.mean(axis=0)).max() < 3.5 / np.sqrt(samples)
    assert abs(z.std(axis=0) - 1).max() < 3.5 / np.sqrt(2 * samples)
    bounds = np.array([fit.interval() for fit in fits[:40]])
    covered = (bounds[..., 0] < truth) & (truth < bounds[..., 1])
    assert abs(covered.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / covered.size)


def test_densities_count_everyone_and_mothers_have_their_own_rates():
    model = pa.Model(pa.Rate(density=pa.Ages(), by="sex"), pa.Rate(by="sex"))
    founders = pd.DataFrame(dict(age=0.5, sex=["F"] * 1000 + ["M"] * 9000))
    truth = dict(death=[0.1, 0.5], birth=[0.6, 0.1])
    history = pa.simulate(model, **truth, traits=SEXES, initial=founders, horizon=4, rng=4)
    found = pa.fit(model, history.census(np.linspace(0, 4, 9), traits="sex")).table()
    assert (abs(found.estimate - [0.1, 0.5, 0.6, 0.1]) < 3.5 * found.std_error).all()
    assert (found.std_error < 0.02).all()


def test_a_forecast_keeps_the_groups():
    fit = pa.fit(BY_SEX, read(FLOCK))
    with pytest.warns(UserWarning, match="nobody is born"):
        males = pa.forecast(fit, 1, where={"sex": "M"}, known_rates=True, replicates=200, rng=5)
    assert (males.sizes[:, 0] == 790).all()
    assert abs(males.sizes[:, -1].mean() - 395) < 3.5 * np.sqrt(790 / 4 / 200)


def test_a_forecast_shares_newborns_as_they_were_born():
    census = herd(6, 20_000).census(range(5), range(7), traits="sex")
    fit, males = pa.fit(STEPPED, census), dict(where={"sex": "M"}, known_rates=True, rng=6)
    futures = pa.forecast(fit, 1, **males, replicates=20).sizes
    sizes = futures.mean(axis=0)
    flow = fit.birth[1] / 2 - np.diag(fit.death[[1, 3]])
    expected = (expm(flow) @ [census.sizes[-1] - sizes[0], sizes[0]])[1]
    of_share = fit.birth[1] * census.sizes[-1] * 0.5 / np.sqrt(census.counts[1:, 0].sum())
    assert abs(sizes[-1] - expected) < 3.5 * np.sqrt(futures[:, -1].var() / 20 + of_share**2)


@pytest.mark.parametrize("name", ["Total", "T"])
def test_a_level_that_is_a_total(name):
    rows = FLOCK.assign(
        n=FLOCK.n.mask((FLOCK.sex == "M") & (FLOCK.year == 1) & (FLOCK.age == 0), 0)
    )
    total = rows.groupby(["year", "age"], as_index=False).n.sum().assign(sex=name)
    census = read(pd.concat([total, rows], ignore_index=True))
    assert_array_equal(census.counts, read(rows, None).counts)
    assert_allclose(pa.fit(BY_SEX, census).death, -np.log(SURVIVAL), rtol=1e-3)


def test_traits_that_the_model_does_not_use_are_added_up():
    halves = [FLOCK.assign(n=FLOCK.n * part, site=site) for part, site in [(0.3, "a"), (0.7, None)]]
    census = read(pd.concat(halves, ignore_index=True), ["site", "sex"])
    assert_allclose(pa.fit(BY_SEX, census).death, -np.log(SURVIVAL), rtol=1e-3)
    with pytest.raises(ValueError, match="'site' is needed, but is missing"):
        pa.fit(pa.Model(pa.Rate(by="site")), census)


def test_an_unknown_count_spares_the_other_sex():
    rows = FLOCK.assign(n=FLOCK.n.mask((FLOCK.sex == "M") & (FLOCK.year == 1) & (FLOCK.age == 1)))
    errors = pa.fit(BY_SEX, read(rows, errors="drop")).cov.diagonal()
    assert_allclose(errors, (1 - SURVIVAL) / ([1000, 600] * SURVIVAL), rtol=0.01)


def test_rows_of_individuals():
    rows = FLOCK.loc[FLOCK.index.repeat(FLOCK.n)].sample(frac=1, random_state=0)
    rows = rows.assign(age=np.where((rows.year == 1) & (rows.age == 0), 0.5, 1.5 + rows.year))
    census = pa.read_census(rows.reset_index(), time="year", age="age", traits=["sex"])
    assert_allclose(pa.fit(BY_SEX, census).death, -np.log(SURVIVAL), rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (pa.Model(pa.Rate(density=pa.Density(where={"sex": "F"}))), "census.*Density with where"),
        (pa.Model(pa.Rate(by="site")), "no trait called 'site'. The traits are: sex"),
        (pa.Model(pa.Rate(), pa.Rate(by="sex")), "birth for sex=F.*Leave by= out"),
        (pa.Model(pa.Rate(periods=[5, 6])), "Widen the edges or the periods"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        pa.fit(model, read(FLOCK))


def test_a_census_without_groups_says_how_to_get_them():
    with pytest.raises(ValueError, match=r"not counted by sex. Pass traits=\['sex'\]"):
        pa.fit(BY_SEX, read(FLOCK, None))


@pytest.mark.skipif(not os.environ.get("POPAGE_DATA"), reason="set POPAGE_DATA to the real data")
def test_sweden_by_sex_and_period_against_the_registered_deaths():
    folder = Path(os.environ["POPAGE_DATA"])
    edges = [70, 75, 80, 85, 90]
    periods = [1970, 1980, 1990]
    options = dict(time="year", age="age", count="pop", where={"year": range(1970, 1991)})
    census = pa.read_census(folder / "swepop.csv", **options, traits="sex")
    fit = pa.fit(pa.Model(pa.Rate(edges, by="sex", periods=periods)), census)

    def by_class(name, column):  # [sex, period, class]
        rows = pd.read_csv(folder / name)
        cells = [rows.sex, *(pd.cut(rows[k], e, right=False) for k, e in classes.items())]
        return rows.groupby(cells, observed=True)[column].sum().to_numpy()

    classes = dict(year=np.add(periods, 0.5), age=edges)
    registered = by_class("swedeaths.csv", "deaths") / by_class("swepop.csv", "pop")
    assert_allclose(fit.death, registered, rtol=0.03)
