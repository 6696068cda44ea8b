"""Small jobs give the same results without compiling, and the cache never holds an old loop."""

import os
import shutil
import subprocess
import sys
from math import inf
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import popage_nb as pa
from popage_nb.support import compiling

LOOPS = [
    value
    for name, module in list(sys.modules.items())
    if name.startswith("popage_nb.")
    for value in vars(module).values()
    if isinstance(value, compiling.TieredLoop)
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
    monkeypatch.setattr(compiling.TieredLoop, "seconds_interpreted", -inf)
    found = []
    for promoted in (False, True):
        for loop in LOOPS:
            monkeypatch.setattr(loop, "promoted", promoted)
        found.append(results(seed))
        assert all(loop.promoted == promoted for loop in LOOPS)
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


HELPER = """
from popage_nb.support.compiling import inlined

@inlined
def helper(x):
    return 10 * x + 1
"""
LOOP = """
from popage_nb.probe_helper import helper
from popage_nb.support.compiling import compiled

@compiled
def loop(x):
    return helper(x)
"""


def test_an_upgrade_of_an_inlined_helper_never_runs_the_old_loop(tmp_path):
    release, site = tmp_path / "release", tmp_path / "site"
    shutil.copytree(Path(pa.__file__).parent, release, ignore=shutil.ignore_patterns("*.nb[ic]"))
    (release / "probe_helper.py").write_text(HELPER)
    (release / "probe_loop.py").write_text(LOOP)

    def install_and_run():
        """The result, and whether it was compiled. Like pip, this leaves numba's files in place."""
        shutil.copytree(release, site / "popage_nb", dirs_exist_ok=True)
        command = [sys.executable, "-B", "-c", "from popage_nb.probe_loop import *; print(loop(3))"]
        settings = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": ""}
        done = subprocess.run(command, env=settings, cwd=site, capture_output=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), b"is compiling" in done.stderr

    assert install_and_run() == (31, True)
    (release / "probe_helper.py").write_text(HELPER.replace("+ 1", "+ 2"))
    assert install_and_run() == (32, True)
    with (release / "support" / "checks.py").open("a") as module_with_no_compiled_code:
        module_with_no_compiled_code.write("UNUSED = 1\n")
    assert install_and_run() == (32, False)
    assert sorted(file.suffix for file in site.rglob("*.nb[ic]")) == [".nbc", ".nbi"]


PROGRAM = """
from __future__ import annotations
import math, numpy as np
from typing import NamedTuple

SCALE, TABLE, UNUSED = 0.5, np.arange(2000), "unused"
settings = type(math)("settings")
settings.LIMIT = 70

class Inner(NamedTuple):
    low: float; high: float

class Outer(NamedTuple):
    inner: Inner

def helper(x, shift=3):
    return SCALE * math.exp(x) + TABLE[shift] + settings.LIMIT

def loop(outer: Outer):
    return helper(outer.inner.low)
"""


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("0.5", "0.25", True),
        ("np.arange(2000)", "np.arange(2000) * (np.arange(2000) != 1000)", True),
        ("70", "71", True),
        ("shift=3", "shift=4", True),
        ("math.exp", "math.log", True),
        ("low: float; high: float", "high: float; low: float", True),
        ('"unused"', '"other"', False),
    ],
)
def test_a_fingerprint_depends_on_what_is_compiled(old, new, matters, monkeypatch):
    def fingerprint(source):
        monkeypatch.setitem(sys.modules, "popage_nb.probe", module := ModuleType("popage_nb.probe"))
        exec(source, vars(module))
        return compiling.fingerprint(module.loop, compiling.OPTIONS)

    assert old in PROGRAM
    assert (fingerprint(PROGRAM) != fingerprint(PROGRAM.replace(old, new))) == matters


def test_every_loop_has_the_same_fingerprint_in_every_process():
    program = (
        "import gc, popage_nb.support.compiling as c\n"
        "print(sorted(each.name for each in gc.get_objects() if type(each) is c.CompiledLoop))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second and first.count(b"__") >= 10
