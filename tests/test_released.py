"""Whatever has been released still works. The files that record it are never regenerated."""

import inspect
import json
import runpy
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import popage_nb as pa
from popage_nb.support.old_paths import OLD_PATHS

RELEASED = Path(__file__).parent / "reference" / "released"
INTERFACES = [json.loads(path.read_bytes()) for path in sorted(RELEASED.glob("*/interface.json"))]
NAMES = [item for interface in INTERFACES for item in interface["popage_nb"].items()]
MODULES = [item for interface in INTERFACES for item in interface["modules"].items()]
MODULES += [("popage_nb.drawing", ["panels"])]  # the tutorials taught it


def described(parameter):
    """A parameter as interface.json writes it. A default that is an object is "optional"."""
    if parameter.kind is parameter.VAR_KEYWORD:
        return f"{parameter.name}: positional, required"
    kinds = {parameter.POSITIONAL_OR_KEYWORD: "positional", parameter.KEYWORD_ONLY: "keyword"}
    simple = isinstance(parameter.default, str | int | float | None)
    default = repr(parameter.default) if simple else "optional"
    if parameter.default is parameter.empty:
        default = "required"
    return f"{parameter.name}: {kinds.get(parameter.kind, 'other')}, {default}"


def accepts(function, released):
    """Whether the released parameters are all there, in order, and new ones break no call."""
    parameters = inspect.signature(function).parameters.values()
    now = [described(parameter) for parameter in parameters if parameter.name != "self"]
    for i, text in enumerate(now):  # a parameter that was required may gain a default
        if (required := f"{text.rpartition(', ')[0]}, required") in released:
            now[i] = required
    others = [described(each) for each in parameters if each.kind is each.VAR_KEYWORD]
    positional = [text for text in released if ": positional" in text and text not in others]
    return (
        [text for text in now if text in released] == released
        and now[: len(positional)] == positional
        and not any(text.endswith("required") for text in now if text not in released)
    )


@pytest.mark.parametrize(
    ("function", "wanted"),
    [
        (lambda a, b=1, *, c=None: 0, True),
        (lambda a, b=1, new=2, *, newer=3, c=None: 0, True),
        (lambda a=0, b=1, *, c=None: 0, True),
        (lambda a, b, *, c=None: 0, False),
        (lambda a, new=2, b=1, *, c=None: 0, False),
        (lambda a, b=1, *, c=None, new: 0, False),
        (lambda a, b=2, *, c=None: 0, False),
        (lambda a, *, b=1, c=None: 0, False),
        (lambda a, b=1, *, renamed=None: 0, False),
    ],
)
def test_only_additions_are_allowed(function, wanted):
    released = ["a: positional, required", "b: positional, 1", "c: keyword, None"]
    assert accepts(function, released) == wanted


@pytest.fixture(scope="module")
def instances():
    """An object of each public class, since some members are set only on an instance."""
    by_age = pa.Rate([0, 1, np.inf])
    model, rates = pa.Model(by_age, by_age), dict(death=[0.2, 0.4], birth=[0.1, 0.5])
    history = pa.simulate(model, **rates, initial=1000, horizon=1, rng=0)
    fit = pa.fit(model, history)
    made = [pa.Ages(), model, model.death, history, history.census([0, 1]), fit, fit.region()]
    made += [pa.residuals(fit), pa.forecast(fit, 1, replicates=20, rng=0)]
    made += [pa.limit(model, **rates, initial=100, horizon=1)]
    made += [pa.study(model, **rates, sizes=[1000], replicates=3, rng=0)]
    cells = history.tabulate([0, 1, 2])
    made += [
        pa.Density(),
        pa.read_exposures(cells, age="age", deaths="deaths", exposure="exposure"),
    ]
    rows = pd.DataFrame(dict(year=[0, 1], age=[1, 2], survived=[1, 0]))
    made += [pa.read_years(rows, year="year", age="age", survived="survived")]
    made += [pa.Harvest(1), pa.Release(rows[["age"]]), pa.Scale("death", 2)]
    made += [assumed := pa.assume(model, **rates)]
    made += [pa.compare_plans(assumed, 1, {"none": []}, ages=[1], replicates=5, rng=0)]
    return {type(each): each for each in made}


@pytest.mark.parametrize(("name", "released"), NAMES, ids=[name for name, _ in NAMES])
def test_a_name_keeps_its_members_and_parameters(name, released, instances):
    assert name in pa.__all__
    value = getattr(pa, name)
    if isinstance(released, list):
        assert accepts(value, released)
    elif isinstance(released, dict):
        for key, parameters in released.items():
            member = getattr(instances[value], key)
            assert parameters is None or accepts(member, parameters), key


@pytest.mark.parametrize(("path", "names"), MODULES, ids=[path for path, _ in MODULES])
def test_a_module_path_keeps_its_names(path, names):
    module = import_module(path)
    assert reduce(getattr, path.split(".")[1:], pa) is module
    exec(f"from {path} import *", starred := {})
    for name in names:
        assert starred[name] is getattr(module, name)
        if name in pa.__all__:
            assert starred[name] is getattr(pa, name)


def test_an_old_path_works_as_a_program_s_first_import():
    code = "from popage_nb.rates import Rate; import popage_nb.drawing; popage_nb.drawing.panels(2)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("release", ["3894729", "e390ffd", "ea08279"])
def test_the_saved_history_opens_whole(release):
    history, nan = pa.read_history(RELEASED / release / "history.csv"), np.nan
    assert (history.start, history.end, history.K) == (0, 4, 250)
    assert history.notes == ("Two\nlines; 100%",)
    assert list(history.id) == ["=Zoë", "=Zoë", "007", "a, b"]
    assert_array_equal(history.birth, [-2, -2, 0.1 + 0.2, 3])
    assert_array_equal(history.death, [nan, 3.5, nan, nan])
    assert_array_equal(history.entry, [-2, 2, 0.1 + 0.2, 3])
    assert_array_equal(history.exit, [1.5, nan, nan, nan])
    assert_array_equal(history.mother, [-1, -1, 0, 1])
    assert_array_equal(history.fertile, [True, True, False, True])


@pytest.mark.parametrize("release", ["e390ffd", "ea08279"])
def test_the_later_formats_keep_traits_resolutions_and_causes(release, tmp_path):
    saved = RELEASED / release / "history.csv"
    history = pa.read_history(saved)
    assert history.traits.sex.fillna("?").tolist() == ["F", "F", "+M", "?"]
    assert_array_equal(history.traits.mass, [0.1 + 0.2, 41.5, np.nan, -1])
    history.to_csv(tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_bytes() == saved.read_bytes()


def test_saved_notes_keep_their_concern(tmp_path):
    pa.History([0, 0], [3, 5], start=0, end=6, notes=["Traps may be biased."]).to_csv(
        tmp_path / "h.csv"
    )
    with pytest.warns(pa.FragileWarning, match="resolution=1"):
        notes = pa.fit(pa.Model(pa.Rate()), pa.read_history(tmp_path / "h.csv")).notes
    assert len(notes) == 2 and notes[1] == "Traps may be biased."


@pytest.mark.filterwarnings("ignore::popage_nb.FragileWarning", "ignore:invalid value")
def test_released_programs_give_their_recorded_results():
    changed, programs = runpy.run_path(str(RELEASED / "programs.py"))["changed"]()
    assert programs == 46 and changed == []


@pytest.mark.parametrize("path", [path for path in OLD_PATHS if "." in path])
def test_a_public_name_stays_at_the_path_that_held_it(path):
    for name in OLD_PATHS[path]:
        assert getattr(import_module(f"popage_nb.{path}"), name) is getattr(pa, name)
