"""Saved histories come back whole, or not at all."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import popage_nb as pa

# Typed from docs/files.md. Every later release must open it, so never regenerate it.
VERSION_1 = Path(__file__).with_name("history_v1.csv")
IDS = ["=1+1", "+1", "-1", "@a", "<b>x</b>", 'a"b', "a,=b", "a;=b", "a\nb", "a\r\nb", "\t=a", " a"]
IDS += ["a ", "a", "", " ", "NA", "0001", "1", "'", "%20", "# note", "Å", "A\u030a", "逗\u2028"]
nan = np.nan


def assert_same(found, wanted):
    for name in ("birth", "death", "entry", "exit", "mother", "fertile", "id"):
        assert_array_equal(getattr(found, name), getattr(wanted, name), name)
    for name in ("start", "end", "K", "notes"):
        assert getattr(found, name) == getattr(wanted, name)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.csv"


@pytest.fixture
def family():
    return pa.History(
        birth=[-2, -2, 0.1 + 0.2, 3],
        death=[nan, 3.5, nan, nan],
        entry=[nan, 2, nan, nan],
        exit=[1.5, nan, nan, nan],
        mother=[-1, -1, 0, 1],
        fertile=[True, True, False, True],
        id=["=Åsa", "=Åsa", "007", 'NA, "Jr" '],
        start=0,
        end=4,
        K=250,
        notes=["Made up; two lines,\nand 100% text."],
    )


def test_version_1_opens(family):
    assert_same(pa.read_history(VERSION_1), family)


def test_version_1_is_what_is_written(family, path):
    family.to_csv(path)
    assert path.read_text("utf-8") == VERSION_1.read_text("utf-8")


@pytest.mark.parametrize("seed", range(12))
def test_random_histories_come_back(path, seed):
    rng, n = np.random.default_rng(seed), len(IDS)
    scale = 10.0 ** rng.integers(-12, 12)
    birth, entry, death = np.cumsum(rng.random((3, n)) - [[0.5], [0], [0]], axis=0) * scale
    exit = entry + rng.random(n) * scale
    entry, death, exit = (np.where(rng.random(n) < 0.5, nan, x) for x in (entry, death, exit))
    history = pa.History(
        birth,
        death,
        entry=entry,
        exit=exit,
        mother=rng.integers(-1, n + 1, n),
        fertile=rng.random(n) < 0.7,
        id=rng.permutation(IDS) if seed % 2 else None,
        start=-rng.random() * scale / 4,
        end=rng.random() * scale,
        K=rng.random() * 100,
        notes=[*IDS, "long " * 40_000, *map(str, range(300))],
    )
    history.to_csv(path)
    assert_same(pa.read_history(path), history)


def test_a_simulated_history_comes_back_without_ids(path):
    age = pa.examples.age
    history = pa.simulate(age.model, death=age.death, birth=age.birth, initial=99, horizon=1, rng=1)
    history.to_csv(path)
    assert_same(pa.read_history(path), history)


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula(path, separator):
    ones = np.ones(len(IDS))
    pa.History(ones, 2 * ones, start=0, end=3, id=IDS, notes=IDS).to_csv(path)
    with path.open(encoding="utf-8", newline="") as file:
        cells = [cell.strip() for row in csv.reader(file, delimiter=separator) for cell in row]
    assert any("=1+1" in cell for cell in cells)
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


@pytest.mark.parametrize(
    "separator, encoding", [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")]
)
def test_saving_again_from_a_spreadsheet(family, path, separator, encoding):
    rows = list(csv.reader(VERSION_1.read_text("utf-8").splitlines()))
    rows = [row + [""] * (10 - len(row)) for row in [*rows[:7], *rows[:6:-1], []]]
    if separator == ";":
        rows = [[cell if "'" in cell else cell.replace(".", ",") for cell in row] for row in rows]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    assert_same(pa.read_history(path), family)


def test_a_file_cut_anywhere_is_refused(path):
    data = VERSION_1.read_bytes().rstrip()
    for length in range(len(data)):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match="cut short|byte" if length > 18 else "empty|column"):
            pa.read_history(path)


def test_a_later_version_is_refused(path):
    path.write_text("# popage_nb history,4\nsomething new\n")
    with pytest.raises(ValueError, match="version 4.*Upgrade"):
        pa.read_history(path)


def test_only_the_window_and_scale_can_be_changed():
    history = pa.read_history(VERSION_1, end=3, K=5)
    assert (history.start, history.end, history.K) == (0, 3, 5)
    assert "end was changed from 4 on reading." in history.notes
    with pytest.raises(ValueError, match="saved history"):
        pa.read_history(VERSION_1, clock="age")


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(family, path, monkeypatch, failure):
    def fail(_):
        raise failure

    path.write_text("precious")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        family.to_csv(path)
    assert path.read_text() == "precious" and list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_saving_keeps_links_and_permissions(family, path):
    path.touch(0o600)
    (link := path.with_name("link.csv")).symlink_to(path)
    family.to_csv(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert_same(pa.read_history(path), family)


def test_bad_places_to_save(family, tmp_path):
    with pytest.raises(ValueError, match="folder"):
        family.to_csv(tmp_path / "absent" / "saved.csv")
    with pytest.raises(ValueError, match="not an ordinary file"):
        family.to_csv(tmp_path)
