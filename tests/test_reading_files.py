"""However a table was saved, it gives the same history or a clear error."""

import gzip
import subprocess
import sys
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from openpyxl import Workbook

import popage_nb as pa
from popage_nb.readers import pipeline

CLEAN = "id,birth,death,mother\nÅsa,-1.5,2.25,\n007,0.5,,Åsa\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    **{name: CLEAN.encode(name) for name in ["utf-8", "utf-8-sig", "cp1252", "utf-32"]},
    **{name: CLEAN.encode(name) for name in ["utf-16", "utf-16-le", "utf-16-be"]},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "everything": f"sep=;\nVoles, birth, death\n;;;\n{EUROPEAN};;;\n".encode("cp1252"),
    "title": f'"Voles" of 2021\nbirth,time of birth\n\n{CLEAN}',
    "empty rows": CLEAN.replace("\n", "\n,,,\n  \n"),
    "header": CLEAN.replace("id,birth,death", " ID ,Birth, DEATH"),
    "padding": CLEAN.replace("\n", ",,\n").replace(",", " , "),
    "R": '"","id","birth","death","mother"\n"1","Åsa",-1.5,2.25,NA\n"2","007",0.5,NA,"Åsa"\n',
    "R's write.table": '"id" "birth" "death" "mother"\n'
    '"1" "Åsa" -1.5 2.25 NA\n"2" "007" 0.5 NA "Åsa"\n',
    "aligned": "Voles, 2021\n   id  birth death mother \n  Åsa   -1.5  2.25  .\n  007 0.5 . Åsa \n",
    "loose quotes": CLEAN.replace("007,", '"007" ,'),
    "typography": CLEAN.replace("-1.5", "−1.5").replace("2.25", "225E-2\u00a0"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pa.read_history(path, **options)

    return read


def workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_history(read, form):
    history = read(FORMS[form], id="id", mother="mother")
    assert history.id.tolist() == ["Åsa", "007"] and history.mother.tolist() == [-1, 0]
    assert_array_equal([history.birth, history.death], [[-1.5, 0.5], [2.25, np.nan]])


@pytest.mark.parametrize("seed", range(8))
def test_random_times_are_read_exactly(tmp_path, seed):
    rng = np.random.default_rng(seed)
    birth = rng.normal(size=50) * 10.0 ** rng.integers(-8, 9)
    death = np.where(rng.random(50) < 0.3, np.nan, birth + rng.exponential(size=50))
    sep, decimal = [(",", "."), (";", ","), ("\t", ","), (",", ",")][seed % 4]
    frame = pd.DataFrame({"birth": birth, "death": death})
    frame.to_csv(tmp_path / "data.csv", sep=sep, decimal=decimal)
    history = pa.read_history(tmp_path / "data.csv")
    assert_array_equal([history.birth, history.death], [birth, death])


def test_decimal_marks_are_not_guessed(read):
    for text in ['birth,death\n0,"1,234"\n', "birth;death\n0;1.234\n"]:
        with pytest.raises(ValueError, match="row 2.*decimal="):
            read(text)
    assert read("birth;death\n0;1.234\n", decimal=",").death[0] == 1234
    assert read("birth;death\n0,5;1.234\n").death[0] == 1234
    assert read("birth;death\n0.5;1.234\n").death[0] == 1.234
    with pytest.raises(ValueError, match="'2,5' in row 2"):
        read("birth;death\n0.5;2,5\n")


def test_other_encodings_are_asked_for(read):
    data = "id,birth,death\nМаша,0,1\n".encode("cp1251")
    with pytest.raises(ValueError, match="line 2.*encoding="):
        read(data)
    assert read(data, id="id", encoding="cp1251").id[0] == "Маша"


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("birth,death\n", "no rows"),
        ("name;brith;death\na;0;1\n", "no column 'birth'.*'name', 'brith', 'death'"),
        ("Birth and death\nborn,died\n0,1\n", "no column 'birth'.*'born', 'died'"),
        ("birth death mass\n0 1 20\n0   30 \n", "row 3 has 2 cells.*Write NA"),
        ("birth,death,birth\n0,1,2\n", "2 columns are called 'birth'"),
        ("birth,death\n0,1\n0,5,1,5\n", "row 3 has 4 cells"),
        ('birth,death,note\n0,1,"big\n0,2,\n0,3,"small"\n', "row 2 has a quotation mark"),
        (CLEAN.encode() + b"a,0,1\xe9,\n", "row 4, column 'death' has the byte 0xe9"),
        (gzip.compress(b"birth,death\n0,1\n", mtime=0), "unpack"),
        (b"PK\x03\x04 and no more", "not a whole .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
    ],
)
def test_broken_files(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_final_separator_is_not_taken_for_row_numbers(read):
    assert read("birth,death\n1,5,\n2,6,\n").birth.tolist() == [1, 2]


def test_importing_loads_no_optional_machinery():
    code = "import sys, popage_nb; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "popage_nb.readers.pipeline" in loaded
    assert {"matplotlib", "ipywidgets", "openpyxl"}.isdisjoint(loaded)


def test_short_rows_are_noted(read):
    assert (
        "Rows that stop short were filled out with blanks: 3." in read("birth,death\n0,1\n0").notes
    )


def test_only_local_files_are_opened(tmp_path):
    with pytest.raises(ValueError, match="download the file"):
        pa.read_history(f"file://{tmp_path}/data.csv")
    with pytest.raises(FileNotFoundError, match="absent.csv"):
        pa.read_history(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="path or a pandas DataFrame"):
        pa.read_history([[0, 1]])


def test_size_limits_come_before_parsing(read, monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_ROWS", 10)
    with pytest.raises(ValueError, match="limit of 10 rows"):
        read("not a table\n" * 1000)
    with pytest.raises(ValueError, match="limit of 10 rows"):
        pa.read_history(pd.DataFrame({"x": range(11)}))
    monkeypatch.setattr(pipeline, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="limit of 10 bytes"):
        read("not a table")


def test_a_workbook_with_a_cover_sheet(tmp_path):
    rows = [["Voles"], [], ["ID", "Birth", "Death", "Mother"]]
    rows += [[1, datetime(2000, 1, 1), "2008-01-01"], [], ["01", datetime(2004, 1, 1), "NA", 1.0]]
    path = workbook(tmp_path / "voles.xlsx", about=[["Made up"]], voles=rows)
    history = pa.read_history(path, mother="mother")
    assert history.id.tolist() == ["1", "01"] and history.mother.tolist() == [-1, 0]
    assert_array_equal([history.birth, history.death], [[2000, 2004], [2008, np.nan]])


def test_choosing_a_sheet(tmp_path):
    header = ["birth", "death"]
    path = workbook(tmp_path / "two.xlsx", north=[header, [0, 1]], south=[header, [0, 2]])
    for sheet in (None, "east", 2):
        with pytest.raises(ValueError, match="'north', 'south'"):
            pa.read_history(path, sheet=sheet)
    assert [pa.read_history(path, sheet=sheet).death[0] for sheet in (0, "South")] == [1, 2]


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "=A3+1"])
def test_a_failed_or_unworked_formula_is_not_blank(tmp_path, cell):
    path = workbook(tmp_path / "sums.xlsx", a=[["birth", "death"], [0, 1], [0, cell]])
    with pytest.raises(ValueError, match="row 3, column 'death'"):
        pa.read_history(path)


def test_typed_numbers_beside_decimal_commas(tmp_path):
    path = workbook(tmp_path / "mixed.xlsx", a=[["birth", "death"], [0, 1.234], [0, "2,5"]])
    assert pa.read_history(path).death.tolist() == [1.234, 2.5]
