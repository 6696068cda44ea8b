"""Cells that are split and converted in bulk mean what they would one at a time."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import popage_nb as pa
from measure import reading
from popage_nb.readers import columns, text_files

CELLS = {
    "id": ["007", "7", "7.0", "NA", "null", "True", "Åsa", "a b", "x" * 39, "x" * 40, "x" * 45],
    "birth": ["1", "-0", "1e0", "0.30000000000000004", "inf", "True", "1_0", "1,5", "2001-02-03"],
    "death": ["NA", "-", ".", "None", "nan", "inf", "9999", "1e999", "2O", "1 000", "2001-02"],
    "mother": ["007", "7", "7.0", "a1", "NA", "Åsa"],
    "pen": ["01", "1", "2.5", "A", "a ", "TRUE", "#x", "\\"],
    "remark": ["thin, lame", "thin; lame", 'a 5" tail', "two\nlines", "é", "x" * 200],
}
SLIPS = ['"', '""', '"x"y', ' "x"', '"x" ', 'x"', "", " ", "\t", "\0", "\x1c", "\x0c", "\xa0"]


def untidy_text(rng):
    """A small table, with some odd cells and some slips in its structure."""
    separator, end = ",;\t|"[rng.integers(4)], ["\n", "\r\n", "\r"][rng.integers(3)]
    oddness, quote_all = rng.choice([0, 0.01, 0.03, 0.1]), rng.random() < 0.3
    order = rng.permutation(len(CELLS))

    def pick(options):
        return options[rng.integers(len(options))]

    def written(name, cell):
        cell = pick(CELLS[name]) if rng.random() < 2 * oddness else cell
        if rng.random() < oddness / 2:
            return pick([*SLIPS, f" {cell} ", f'" {cell}"'])
        needs_quotes = quote_all or set(cell) & {separator, '"', "\n"}
        return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell

    lines = pick([[], ["Voles"], ['"Voles,\nall"', ""]])
    lines.append(separator.join(np.array(list(CELLS))[order]))
    for i in range(rng.integers(1, 12)):
        clean = [f"a{i}", f"{i}.25", pick(["", f"{i + 2}.5"]), pick(["", "a0"]), "A", ""]
        cells = [written(name, cell) for name, cell in zip(CELLS, clean, strict=True)]
        cells = [cells[place] for place in order]
        if rng.random() < oddness:
            cells = pick([cells[:-1], [*cells, ""], [*cells, "x"], ["Total", *cells[1:]]])
        if rng.random() < 0.1:
            cells = pick([[], [""] * 6, ['""'] * 6, [" "] * 6])
        lines.append(separator.join(cells))
    return end.join(lines) + end * rng.integers(3)


def outcome(path, **options):
    """All that the user would see."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pa.FragileWarning)
        try:
            history = pa.read_history(path, **options)
        except ValueError as error:
            return str(error)
    return history.to_frame().to_csv(), history.notes


@pytest.mark.parametrize("seed", range(4))
def test_blocks_agree_with_single_records(tmp_path, monkeypatch, seed):
    rng, path, in_bulk = np.random.default_rng(seed), tmp_path / "data.csv", []
    regular_rows, text_blocks = text_files.regular_rows, text_files.text_blocks

    def short_blocks(path, codec, skip=0):
        text = "".join(text_blocks(path, codec, skip))
        lines = [f"{line}\n" for line in text.removesuffix("\n").split("\n")]
        size = rng.choice([1, 3, 100]) if skip else 100
        return ("".join(lines[i : i + size]) for i in range(0, len(lines), size))

    def watched(*arguments):
        found = regular_rows(*arguments)
        in_bulk.append(found is not None)
        return found

    for _ in range(150):
        path.write_bytes(untidy_text(rng).encode())
        options = dict(mother="mother", traits="pen") if rng.random() < 0.7 else {}
        options |= dict(errors="drop", missing=[9999]) if rng.random() < 0.5 else {}
        monkeypatch.setattr(text_files, "text_blocks", text_blocks)
        monkeypatch.setattr(text_files, "regular_rows", lambda *_: None)
        expected = outcome(path, **options)
        monkeypatch.setattr(text_files, "regular_rows", watched)
        assert outcome(path, **options) == expected, path.read_bytes()
        monkeypatch.setattr(text_files, "text_blocks", short_blocks)
        assert outcome(path, **options) == expected, path.read_bytes()
    assert 0.5 < np.mean(in_bulk) < 1


@pytest.mark.parametrize("slip", ["", "\n", '0,1,"two\nlines"\n', "0,1\n"])
def test_an_error_far_down_names_its_row(tmp_path, slip):
    rows = "0.125,1.5,remark\n" * 70_000
    (path := tmp_path / "data.csv").write_text(f"birth,death,x\n{rows}{slip}{rows}0,2O,\n")
    with pytest.raises(ValueError, match=f"'2O' in row {140_002 + bool(slip)}, column 'death'"):
        pa.read_history(path)


@pytest.mark.parametrize("digits", [3, 14, 15, 16, 17, 25])
@pytest.mark.parametrize("exponent", ["", "e-30", "E+200"])
def test_numbers_are_the_nearest_floats(digits, exponent):
    rng = np.random.default_rng(digits)
    figures = ["".join(row) for row in rng.choice(list("0123456789"), (5000, digits))]
    points = rng.integers(digits + 1, size=len(figures))
    cells = [f"{f[:i]}.{f[i:]}{exponent}" for f, i in zip(figures, points, strict=True)]
    for mark, kind in itertools.product(".,", "SO"):
        written = np.array([cell.replace(".", mark) for cell in cells], kind)
        assert_array_equal(columns.parse_numbers(written, mark), list(map(float, cells)))


def test_only_numbers_pass_for_numbers():
    for length in range(1, 5):
        for cell in map("".join, itertools.product("1e+-.", repeat=length)):
            try:
                expected = float(cell)
            except ValueError:
                expected = np.nan
            assert_array_equal(columns.parse_numbers(np.array([cell], "S"), "."), [expected], cell)


def test_ids_that_share_a_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(columns, "HASH_MULTIPLIER", 0)
    ids = np.array([b"a long id, 1", b"a long id, 2", b"a long id, 1"])
    assert columns.factorize(ids).tolist() == [0, 1, 0]


def test_a_null_character_does_not_end_an_id():
    table = pd.DataFrame(dict(id=["a\0b", "a\0c", "d"], birth=[0, 1, 2], death=5.5))
    history = pa.read_history(table.assign(mother=["", "", "a\0c"]), mother="mother")
    assert history.mother.tolist() == [-1, -1, 1]


def test_spells_share_one_birth_within_a_season():
    spells = pd.DataFrame(dict(id="a", birth=0, entry=[0.3, 3], exit=[2, None], death=[None, 4]))
    options = dict(id="id", entry="entry", exit="exit", resolution={"birth": 1}, season=(0.2, 0.9))
    history = pa.read_history(spells, **options, start=0, end=5)
    assert 0.7 <= history.ages(1)[0] <= 0.8
    assert history.ages(3.5) == pytest.approx(history.ages(1) + 2.5)


@pytest.mark.parametrize("kind", reading.KINDS)
def test_the_benchmark_files_read_as_written(kind):
    with reading.readers(reading.KINDS[kind], 70_000) as (ours, theirs):
        assert len(ours()) == len(theirs()) == 70_000
