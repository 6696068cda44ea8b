"""Times known only to an interval, on their way into and out of files."""

import pickle

import numpy as np
import pytest

import popage_nb as pa
from popage_nb.analysis.comparison import same_history

DEATHS = pa.Model(death=pa.Rate([0, 2, np.inf]))


def in_whole_years(**options):
    rng = np.random.default_rng(1)
    birth = rng.uniform(0, 10, 200)
    death = birth + rng.exponential(3, 200)
    death = np.where(death < 12, np.floor(death), np.nan)
    return pa.History(np.floor(birth), death, start=0, end=12, **options)


@pytest.mark.parametrize(
    "options",
    [
        dict(resolution=0),
        dict(resolution=1, season=(0.2, 0.35)),
        dict(resolution={"birth": np.tile([1, 0.1], 100), "death": 1}, traits={"birth": [1] * 200}),
    ],
)
def test_saving_and_pickling_keep_the_intervals(tmp_path, options):
    history = in_whole_years(**options)
    history.to_csv(path := tmp_path / "saved.csv")
    assert path.read_text().startswith("# popage_nb history,2\n")
    for again in (pa.read_history(path), pickle.loads(pickle.dumps(history))):
        assert same_history(again, history) and again.notes == history.notes
        assert np.array_equal(pa.fit(DEATHS, again).params, pa.fit(DEATHS, history).params)


def test_a_lost_resolution_is_noticed(tmp_path):
    in_whole_years(resolution=1).to_csv(path := tmp_path / "saved.csv")
    path.write_text(path.read_text().replace("# resolution of death,1.0\n", ""))
    with pytest.raises(ValueError, match="damaged"):
        pa.read_history(path)


def test_another_resolution_or_season_is_another_history():
    for options in ({}, dict(resolution=0.5), dict(resolution=1, season=0)):
        assert not same_history(in_whole_years(resolution=1), in_whole_years(**options))
