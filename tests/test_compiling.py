"""Small jobs run without compiling, and give the very same results."""

import os
import subprocess
import sys
from math import inf

import numpy as np
import pytest

import popage_nb as pa
from popage_nb.support import compiling

LOOPS = [
    value
    for name, module in list(sys.modules.items())
    if name.startswith("popage_nb.")
    for value in vars(module).values()
    if isinstance(value, compiling.Either)
]


def results(seed):
    """A random model of the paper's kind: its history, its fit and its head counts."""
    rng = np.random.default_rng(seed)
    edges = [0, *np.sort(rng.uniform(0.1, 3, rng.integers(3))), inf]
    crowd = pa.Ages(0, 1) * rng.uniform(0.2, 2) + pa.Ages(rng.uniform(1, 2))
    model = pa.Model(pa.Rate(edges) + pa.Rate(density=crowd), pa.Rate([0.5, inf]))
    rates = dict(death=rng.uniform(0.1, 0.5, len(edges)), birth=rng.uniform(1, 2))
    founders = dict(initial=rng.choice([30, 700]), fertile_share=rng.choice([0.6, 1]))
    lives = pa.simulate(model, **rates, **founders, horizon=3, rng=rng)
    table = pa.fit(pa.Model(pa.Rate(density=crowd)), lives).table()
    return lives.birth, lives.death, lives.mother, lives.size(np.linspace(0, 3, 50)), table


@pytest.mark.parametrize("seed", range(8))
def test_plain_python_gives_the_same_bits(seed, monkeypatch):
    assert len(LOOPS) >= 6
    monkeypatch.setattr(compiling, "is_on_disk", lambda _: False)
    monkeypatch.setattr(compiling.Either, "patience", inf)
    found = []
    for settled in (False, True):
        for loop in LOOPS:
            monkeypatch.setattr(loop, "settled", settled)
        found.append(results(seed))
        assert all(loop.settled == settled for loop in LOOPS)
    for plain, fast in zip(*found, strict=True):
        np.testing.assert_array_equal(plain, fast)


def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path):
    def said(lives):
        program = (
            "import gc, numpy as np, popage_nb as pa\n"
            f"born = -np.linspace(0.1, 1, {lives})\n"
            "pa.fit(pa.Model(pa.Rate([0, 1, 2])), pa.History(born, born + 1.1, start=0, end=1))\n"
            "assert gc.isenabled()"
        )
        empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", program], env=empty, capture_output=True)
        assert done.returncode == 0
        return done.stderr.count(b"is compiling")

    assert [said(100), said(100_000), said(100_000)] == [0, 1, 0]
