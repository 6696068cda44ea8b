"""Censuses with unknown counts, totals, official labels and changes of territory."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

import popage_nb as pa

NAMES = {"time": "year", "age": "age", "count": "n"}
DEATHS, CONSTANT = pa.Model(pa.Rate()), pa.examples.constant.model


def table(ages, counts, years=None):
    """A long table from a row of counts for each year."""
    years = years or range(2015, 2015 + len(counts))
    rows = [
        (year, age, n)
        for year, row in zip(years, counts, strict=True)
        for age, n in zip(ages, row, strict=True)
    ]
    return pd.DataFrame(rows, columns=["year", "age", "n"])


def read(ages, counts, years=None, **options):
    return pa.read_census(table(ages, counts, years), **NAMES, **options)


def said(result):
    return " ".join(result.notes)


def stable(*unknown):
    """Four censuses of a stable population with death rate 0.3 and birth rate 0.5."""
    edges = np.append(np.arange(12.0), inf)
    counts = 1e6 * np.outer(np.exp(0.2 * np.arange(4)), -np.diff(np.exp(-0.5 * edges)))
    for cell in unknown:
        counts[cell] = nan
    return pa.Census.from_counts(range(4), edges, counts)


def test_the_steps_into_and_out_of_a_blank_are_left_out():
    ages, counts = ["Y0", "Y1", "Y2"], [[100, 200, 50], [300, nan, 150], [90, 250, 70]]
    with pytest.raises(ValueError, match="no count.*errors='drop' to take them as unknown"):
        read(ages, counts)
    census = read(ages, counts, errors="drop")
    assert_array_equal(census.sizes, [350, nan, 410])
    fit = pa.fit(DEATHS, census)  # 200 became 150, and 300 became 250
    assert_allclose(fit.death, -np.log(400 / 500), rtol=1e-4)
    assert "1 unknown count" in said(fit)


@pytest.mark.parametrize("cell", [(0, 0), (0, 3), (1, 0), (1, 1), (2, 11), (3, 2), 1])
def test_an_unknown_count_does_not_move_the_rates(cell):
    assert_allclose(pa.fit(CONSTANT, stable(cell)).params, [0.3, 0.5], rtol=2e-3)


def test_an_unknown_density_leaves_out_both_gaps():
    example = pa.examples.population_age
    history = pa.simulate(
        example.model, death=example.death, birth=example.birth, initial=5000, horizon=1, rng=1
    )
    whole = history.census(np.linspace(0, 1, 5), np.arange(0, 2.1, 0.25))
    counts = whole.counts.copy()
    counts[3, [1, 5]] = nan  # one in each age class, so that the density is unknown
    holed = pa.Census.from_counts(whole.times, whole.edges, counts, K=whole.K)
    early = pa.Census.from_counts(whole.times[:3], whole.edges, counts[:3], K=whole.K)
    assert_allclose(pa.fit(example.model, holed).params, pa.fit(example.model, early).params)


def test_what_needs_an_unknown_count_is_refused():
    assert stable((0, 3)).K == pytest.approx(1e6 * np.exp(0.2))
    with pytest.raises(ValueError, match="last time, 3, but a count then is unknown"):
        pa.forecast(pa.fit(CONSTANT, stable((3, 2))), 1)
    with pytest.raises(ValueError, match="supply the unknown counts"):
        pa.fit(DEATHS, pa.Census.from_counts([0, 1], [0, 1, 2], [[100, 5], [7, nan]]))


def test_a_blank_part_makes_its_sum_unknown():
    frame = pd.concat([table([0, 1], [[5, 6], [7, 8]]), table([0, 1], [[1, nan], [2, 3]])])
    assert_array_equal(pa.read_census(frame, **NAMES, errors="drop").counts, [[6, nan], [9, 11]])


def test_a_row_that_lost_its_age_does_not_leave_a_zero():
    frame = table([0, 1, 2], [[5, 6, 4], [7, 8, 3]])
    frame.loc[4, "age"] = nan
    census = pa.read_census(frame, **NAMES, errors="drop")
    assert_array_equal(census.counts, [[5, 6, 4], [7, nan, 3]])


@pytest.mark.parametrize("label", [999, -1, "Insgesamt", "0+", "TOTAL"])
def test_a_total_is_left_out_whatever_its_label(label):
    census = read([0, 1, label], [[40, 30, 70], [40, 30, 70]])
    assert census.counts.tolist() == [[40, 30]] * 2 and census.edges.tolist() == [0, 1, inf]
    assert "2 rows of totals" in said(census)


def test_a_total_that_looks_like_an_age_needs_much_evidence():
    counts = [[a, b, a + b] for a, b in [(4000, 3000), (4100, 3300), (3900, 3500)]]
    assert read([0, 1, 2], counts).sizes.tolist() == [7000, 7400, 7400]
    doubtful = read([0, 1, 2], [[4, 3, 7], [5, 3, 8]])
    assert doubtful.sizes.tolist() == [14, 16] and "relabel it 'Total'" in said(doubtful)


@pytest.mark.parametrize(
    "ages, counts",
    [
        ([0, 1, 2], [[2000 * k, 1000 * k, 1000 * k] for k in (1, 2, 4, 8)]),
        (["0", "1", "2+"], [[40, 30, 70], [45, 35, 80]]),
        ([0, 1], [[50, 50], [60, 60]]),
    ],
)
def test_an_honest_coincidence_is_kept(ages, counts):
    census = read(ages, counts)
    assert census.counts.tolist() == counts and len(census.notes) == 1


def test_totals_among_the_rows_that_are_added_up():
    women, men = np.array([[410, 320], [450, 330]]), np.array([[430, 300], [440, 290]])
    sexes = [women, men, women + men]
    census = pa.read_census(pd.concat([table([0, 1], n) for n in sexes]), **NAMES)
    assert_array_equal(census.counts, women + men)
    nested = [part for n in sexes for part in (n, n + 17, 2 * n + 17)]
    nested[6:] = np.add(nested[:3], nested[3:6])
    with pytest.raises(ValueError, match="total of the others.*where="):
        pa.read_census(pd.concat([table([0, 1], n) for n in nested]), **NAMES)
    few = pa.read_census(pd.concat([table([0], [[n], [n]]) for n in (1, 1, 2)]), **NAMES)
    assert few.sizes.tolist() == [4, 4] and "may be the total" in said(few)


def test_eurostat_groups():
    ages = ["TOTAL", "Y_LT1", "Y1-4", "Y5-84", "Y_GE5", "Y_GE85", "UNK"]
    census = read(ages, [[100, 10, 20, 60, 67, 7, 3], [99, 11, 21, 59, 67, 8, 0]])
    assert census.edges.tolist() == [0, 1, 5, 85, inf]
    assert census.counts.tolist() == [[10, 20, 60, 7], [11, 21, 59, 8]]
    assert "3 individuals of unknown age, over all the times. This can bias" in said(census)


@pytest.mark.parametrize(
    "ages",
    [
        ["Y_LT1", "Y1", "Y2", "Y_OPEN"],
        ["Less than 1 year", "1 year", "2 years", "Open-ended age class"],
    ],
)
def test_the_open_ended_class_begins_where_the_counts_stop(ages):
    census = read(ages, [[10, 9, 8, 30], [11, 8, 7, 31]])
    assert census.edges.tolist() == [0, 1, 2, 3, inf] and census.sizes.tolist() == [57, 57]
    frame = table(ages, [[10, 9, ":", 38], [11, 8, 7, 31]])
    for rows in (frame, frame[frame.n != ":"]):
        census = pa.read_census(rows, **NAMES)
        assert census.edges.tolist() == [0, 1, 2, inf]
        assert census.counts.tolist() == [[10, 9, 38], [11, 8, 38]]
        young = pa.read_census(rows, **NAMES, where={"age": ages[:3]}, errors="drop")
        assert_array_equal(young.counts, [[10, 9, nan], [11, 8, 7]])


def test_a_change_of_territory(tmp_path):
    years = ["1974", "1975-", "1975+", "1976"]
    counts = [[100, 100, 100], [100, 80, 160], [500, 400, 600], [500, 400, 800]]
    text = table(["108", "109", "110+"], counts, years).to_string(index=False)
    (path := tmp_path / "Population.txt").write_text(f"Utopia, Population size\n\n{text}\n")
    for where in (None, {"year": range(1974, 1977)}):
        census = pa.read_census(path, **NAMES, where=where)
        assert census.times.tolist() == [1974, 1975, 1976]
        assert census.sizes.tolist() == [300, 1500, 1700]
        assert_allclose(pa.fit(DEATHS, census).death, -np.log(0.8), rtol=1e-4)
    one_sided = pa.read_census(path, **NAMES, where={"year": [1974, "1975+", 1976]})
    assert_allclose(pa.fit(DEATHS, one_sided).death, -np.log(0.8), rtol=1e-4)


def test_two_digit_years():
    years = ["01-Jan-96", "01-Jan-04"]
    with pytest.raises(ValueError, match="first_year"):
        read([0, 1], [[1, 2], [3, 4]], years)
    census = read([0, 1], [[1, 2], [3, 4]], years, first_year=1950)
    assert_allclose(census.times, [1996, 2004], atol=0.003)


def test_a_note_is_not_its_letters():
    assert pa.Census([0, 1], [[1], [2]], notes="text").notes == ("text",)


@pytest.mark.parametrize("again", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_are_read_only(again):
    exact, binned = again(pa.Census([0, 1], [[1], [2]])), again(stable())
    for array in (exact.times, *exact.ages, binned.edges, binned.counts, binned.counts_before):
        assert not array.flags.writeable
    assert_array_equal(binned.counts, stable().counts)
