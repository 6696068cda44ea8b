"""Everyday conditions of use: copies, narrow terminals, no writable folder, many classes."""

import copy
import io
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import popage_nb as pa
from measure.cases import CASES
from popage_nb.inference import score_intervals
from popage_nb.results.fits import solution_of

CASE = CASES["population_age"]
HISTORY = CASE.sample(5000, 1)
COPIES = [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


def python(code, **variables):
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, env=os.environ | variables
    )
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout


@pytest.mark.parametrize("copied", COPIES)
def test_a_copy_of_a_history_is_read_only(copied):
    history = pa.History([0, 1], [2, np.nan], start=0, end=3, id=["a", "b"], notes=["A note."])
    history.size(1)
    twin = copied(history)
    assert twin.to_frame().equals(history.to_frame()) and repr(twin) == repr(history)
    for column in (twin.birth, twin.death, twin.id, twin.fertile):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = column[1]


@pytest.mark.parametrize("copied", COPIES)
def test_copies_of_fits_can_be_compared(copied):
    fits = [pa.fit(model, HISTORY) for model in (CASES["constant"].model, CASES["age"].model)]
    fits[0].params, fits[0].table()
    twins = [copied(fit) for fit in fits]
    assert pa.compare(twins).equals(pa.compare(fits))
    assert not twins[0].params.flags.writeable
    with pytest.raises(ValueError, match="same History"):
        pa.compare([twins[0], pa.fit(CASES["age"].model, CASE.sample(5000, 2))])


@pytest.mark.parametrize("copied", COPIES)
@pytest.mark.parametrize("method", ["score", "wald", "direct", "approximate"])
def test_a_copy_of_a_region_is_the_same_set(copied, method):
    region = pa.fit(CASE.model, HISTORY, method="paper").region("death", method=method)
    area, twin = region.area, copied(region)
    assert (
        twin.area == pytest.approx(area)
        and twin.contains(region.estimate)
        and not twin.contains([1, 1])
    )


def test_a_polynomial_is_a_response():
    rates = [pa.Rate(density=pa.Ages(), response=g) for g in (np.poly1d([1, 1]), lambda d: d + 1)]
    fits = [pa.fit(pa.Model(rate), HISTORY) for rate in rates]
    assert fits[0].params == pytest.approx(fits[1].params)

    constant = pa.Model(pa.Rate(density=pa.Ages(), response=np.poly1d([3])))
    alive = pa.simulate(constant, death=0.2, initial=4000, horizon=1, rng=0).size(1) / 4000
    assert abs(alive - np.exp(-0.6)) < 4 * np.sqrt(0.25 / 4000)


def test_results_can_be_written_in_windows_1252():
    fit = pa.fit(CASE.model, HISTORY)
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    print(HISTORY, fit, pa.residuals(fit), fit.region(), file=stream)
    stream.seek(0)
    assert "Goodness of fit" in stream.read()


def test_an_ascii_terminal_gets_plainer_spellings():
    shown = python(
        "import popage_nb as pa; print(pa.examples.population_age)", PYTHONIOENCODING="ascii"
    )
    assert b"alpha1" in shown and b" x density" in shown


def test_a_narrow_terminal_hides_no_column(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    shown = repr(pa.fit(CASE.model, HISTORY))
    assert max(map(len, shown.splitlines())) <= 80 and "..." not in shown
    assert all(name in shown for name in ("lower", "upper", "exposure"))


NOWHERE_TO_WRITE = """
import tempfile
def refuse(*arguments, **options):  # numba tries each folder by making a temporary file in it
    raise PermissionError
tempfile.TemporaryFile = refuse
import popage_nb as pa
print(pa.fit(pa.Model(pa.Rate()), pa.History([0], [2.5], start=0, end=3)).params)
"""


def test_it_works_with_nowhere_to_keep_a_cache():
    assert python(NOWHERE_TO_WRITE).strip() == b"[0.4]"


def test_too_many_classes_are_refused():
    with pytest.raises(ValueError, match="at most 50,000"):
        pa.Rate(np.arange(100_001))
    overlapping = pa.Model(pa.Rate(np.linspace(0, 1.5, 1500)) + pa.Rate(density=pa.Ages()))
    with pytest.raises(ValueError, match="at most 1,000"):
        pa.fit(overlapping, HISTORY)


def test_twenty_thousand_classes_need_no_square_matrix():
    history = pa.History([0, 0], [2.00005, 1.00005], start=0, end=3)
    fit = pa.fit(pa.Model(pa.Rate(np.linspace(0, 2.0001, 20_002))), history)
    assert fit.table().events.sum() == 2 and fit.table().exposure.sum() == pytest.approx(3.0001)
    assert "first and last 8" in repr(fit)
    with pytest.raises(ValueError, match="at most 5,000"):
        _ = fit.cov


def sixteen_classes(how):
    edges = np.append(np.arange(16), np.inf)
    rate, rng = pa.Rate(edges), np.random.default_rng(0)
    model = pa.Model(rate, pa.Rate([2, 10]))
    truth = dict(death=0.02 * np.exp(0.2 * np.arange(16)), birth=0.1)
    history = pa.simulate(model, **truth, initial=rng.uniform(0, 16, 3000), horizon=6, rng=rng)
    if how == "census":
        return pa.fit(model, history.census(np.arange(7), edges))
    return pa.fit(pa.Model(rate + pa.Rate(density=pa.Ages())), history)


@pytest.mark.filterwarnings("ignore:The census can hardly")
@pytest.mark.parametrize("how", ["census", "density"])
def test_the_quick_search_finds_the_ends_of_the_score_intervals(how, monkeypatch):
    quick = sixteen_classes(how).interval()
    monkeypatch.setattr(score_intervals, "MANY", 100)
    plain = sixteen_classes(how).interval()
    assert (abs(quick - plain) < 0.02 * np.diff(plain)).all() and (quick != plain).any()


def test_intervals_are_worked_out_once(monkeypatch):
    fit = sixteen_classes("density")
    shown = repr(fit)
    monkeypatch.setattr(solution_of(fit), "intervals", None)
    assert repr(fit) == shown and "lower" in fit._repr_html_() and len(fit.table()) == 17


def test_a_fit_repeats_only_the_notes_that_can_bias_it():
    notes = ["Read from a workbook.", "Dropped 3 rows. This can bias the rates."]
    history = pa.History([0, 0.5], [2.5, np.nan], start=0, end=3, notes=notes)
    assert pa.fit(pa.Model(pa.Rate()), history).notes == (notes[1],)


def test_whole_years_draw_a_warning_from_the_fit():
    history = pa.History([1990, 1991], [1994, 1993], start=1990, end=1995)
    with pytest.warns(pa.FragileWarning, match="bias the rates badly"):
        fit = pa.fit(pa.Model(pa.Rate()), history)
    assert sum("whole numbers" in note for note in fit.notes) == 1
