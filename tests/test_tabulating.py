"""Tables of events and exposure from histories."""

import numpy as np
import pandas as pd
import pytest
from test_effects import herd, real, spells

import popage_nb as pa

inf, nan = np.inf, np.nan


def test_scania_equals_r():
    history = spells(real("scania.csv"), ["sex"])
    table = history.tabulate([50, 60, 70, inf], [1800, 1840, 1870, 1900], by="sex")
    expected = real("scania.expected.json")["by sex, periods 1800, 1840, 1870, 1900"]
    labels = [[float(row["class"]), float(row["period"]), row["sex"]] for row in expected]
    assert table[["age", "time", "sex"]].to_numpy().tolist() == labels
    assert table.deaths.tolist() == [row["deaths"] for row in expected]
    assert np.allclose(table.exposure, [row["exposure"] for row in expected], rtol=1e-6)
    # The file's times have three decimals, and so must its exposures. R's are off by up to 2e-5.
    assert np.allclose(table.exposure, table.exposure.round(3), rtol=0, atol=1e-8)


@pytest.mark.filterwarnings("ignore:The table leaves out")
@pytest.mark.parametrize("seed", range(5))
def test_any_grid_against_cutting_each_life(seed):
    history, rng = herd(1900 * (seed % 2)), np.random.default_rng(seed)
    ages = np.sort(rng.uniform(0, 12, 3 + 60 * seed))
    periods = history.start + np.sort(rng.uniform(-2, 22, 3 + 40 * seed))
    table = history.tabulate(ages, periods, by="sex")
    for row in table.sample(min(len(table), 30), random_state=seed).itertuples():
        older, later = ages[ages > row.age][0], periods[periods > row.time][0]
        born, died = (x[history.traits.sex == row.sex] for x in (history.birth, history.death))
        begin = np.maximum(born + row.age, max(row.time, history.start))
        end = np.minimum(born + older, min(later, history.end))
        assert row.exposure == pytest.approx(
            np.maximum(np.fmin(end, died) - begin, 0).sum(), abs=1e-8
        )
        assert row.deaths == np.sum((begin < died) & (died <= end))
        assert row.fertile_exposure == pytest.approx(row.exposure * (row.sex == "F"), abs=1e-8)


def test_nothing_is_lost_in_silence():
    history = pa.History(
        [-1, 0.5, 1.5],
        [2.5, nan, nan],
        mother=[-1, 0, -1],
        traits={"sex": ["F", None, "M"]},
        start=0,
        end=3,
    )
    with pytest.warns(pa.FragileWarning) as caught:
        table = history.tabulate([0, 3], by="sex")
    assert "1 death outside" in str(caught[0].message) and "no known mother" in str(
        caught[1].message
    )
    assert table.exposure.tolist() == [2, 1.5, 2.5] and table.sex.isna().tolist() == [0, 0, 1]
    assert table.births.tolist() == [1, 0, 0] and history.tabulate([0, inf]).births.tolist() == [2]


def test_a_tables_net_reproduction_counts_only_the_young_who_can_breed():
    table = pd.DataFrame(dict(age=[0], deaths=20, exposure=100, births=30, fertile_exposure=50))
    data = pa.read_exposures(
        table, age="age", deaths="deaths", exposure="exposure", births="births"
    )
    summary = pa.life_summary(pa.fit(pa.Model(pa.Rate(), pa.Rate()), data))
    assert summary.estimate["net_reproduction"] == pytest.approx(30 / 20)
