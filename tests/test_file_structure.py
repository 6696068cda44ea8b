"""A file's structure hides no rows, and its size costs only what is read."""

import re
import tracemalloc
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from openpyxl import Workbook, load_workbook
from openpyxl.styles import Font
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import popage_nb as pa
from popage_nb.readers.pipeline import open_sheet
from popage_nb.support.messages import can_bias

SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def text(tmp_path):
    def text(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return text


@pytest.fixture
def book(tmp_path):
    def book(rows, *merges):
        made = Workbook()
        for row in rows:
            made.active.append(row)
        for merge in merges:
            made.active.merge_cells(merge)
        made.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return book


def rewrite(path, pattern, new, part=SHEET):
    """Change one part of a workbook, to make what other programs write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    parts[part], changes = re.subn(pattern, new, parts[part])
    assert changes
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def note_on(data, words):
    (note,) = [note for note in data.notes if words in note]
    return note


def test_dropping_is_advised_only_for_a_minority(text):
    few = text("birth,death\n0,1.5\n0,2.5\n3,1.5\n")
    with pytest.raises(ValueError, match="errors='drop'"):
        pa.read_history(few)
    history = pa.read_history(few, errors="drop")
    assert history.death.tolist() == [1.5, 2.5] and can_bias(note_on(history, "Dropped"))
    with pytest.raises(ValueError, match="right column") as error:
        pa.read_history(text("birth,death\n0,1.5\n3,2.5\n3,1.5\n"))
    assert "drop" not in str(error.value)


@pytest.mark.parametrize("encoding", [None, "utf-8"])
def test_a_stray_byte_matters_only_where_it_is_read(text, encoding):
    path = text("id,birth,death,remark\nÅsa,0,1.5,\nBo,0,2.5,caf".encode() + b"\xe9\n")
    history = pa.read_history(path, id="id", encoding=encoding)
    assert history.id.tolist() == ["Åsa", "Bo"] and "line 3" in note_on(history, "Bytes")
    with pytest.raises(ValueError, match="row 3, column 'remark' has the byte 0xe9") as error:
        pa.read_history(path, id="remark", encoding=encoding)
    str(error.value).encode()  # it can be printed


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "content, lines",
    [
        ('birth,death,remark\n0,1,thin\n0,2,"\n0,3,\n0,4,"\n', "3 to 5"),
        ('birth,death,remark\n0,1,thin\n0,2,"\n0,3,"\n0,4,\n', "3 to 4"),
        ('pen,birth,death\nA,0,1\n",0,2\n",0,3\nB,0,4\n', "3 to 4"),
        ('birth,pen,death\n0,A,1\n0,",2\n0,",3\n0,B,4\n', "3 to 4"),
        ('birth,death,remark\n0,1,"big\n0,2\n0,3,tail 5"\n0,4,\n', "2 to 4"),
    ],
)
def test_swallowed_rows_are_named(text, content, lines, separator, end):
    content = content.replace(",", separator).replace("\n", end)
    with pytest.raises(ValueError, match=f"lines {lines} look like separate rows"):
        pa.read_history(text(content))
    assert pa.read_history(text(content.replace('"', "x"))).death.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "content",
    [
        'id,birth,death\na,0,1\nb,0,"\n',
        'id,sex,pen,birth,death,mass\na,f,A,0,1,20\nb,",",0,2,30\n',
        'id,birth,death\na,0,1\n"""",2,3\n',
    ],
)
def test_other_ditto_marks(text, content):
    with pytest.raises(ValueError, match="row 3.*ditto mark"):
        pa.read_history(text(content), id="id")


@pytest.mark.parametrize(
    "remark", ["Thin.\nSeen in May, June, July, and 3 August", "Weighed:\n12.5\n13.5\n", "\n\nx"]
)
@pytest.mark.parametrize("layout", ["{2},{0},{1}\n", "{0},{2},{1}\n", "{0},{1},{2}\n"])
def test_remarks_may_have_several_lines(text, remark, layout):
    rows = [("birth", "death", "remark"), (0, 1, f'"{remark}"'), (0, 2, "")]
    path = text("".join(layout.format(*row) for row in rows))
    assert pa.read_history(path).death.tolist() == [1, 2]


def test_a_merged_value_belongs_to_each_cell(book):
    births = [datetime(2000, 1, 1), datetime(2004, 1, 1), datetime(1996, 1, 1)]
    rows = [["birth", "death"], [births[0], datetime(2008, 1, 1)], *[[b] for b in births[1:]]]
    history = pa.read_history(book([*rows, births[:1]], "B2:B4"))
    assert_array_equal(history.death, [2008, 2008, 2008, np.nan])
    assert not can_bias(note_on(history, "B2:B4"))


def test_merged_titles_headers_and_tall_rows_add_nobody(book):
    rows = [["Voles"], ["birth", "death", "mass"], [None, None, "g"], [0, 1.5, 20], [], [0, 2.5]]
    history = pa.read_history(book(rows, "A1:C1", "A2:A3", "B2:B3", "A4:A5", "B4:B5", "C4:C5"))
    assert history.death.tolist() == [1.5, 2.5] and "merged" not in " ".join(history.notes)


def test_merges_that_may_count_twice_say_so(book):
    rows = [["birth", "death", "remark"], [0, 1.5, "thin"], [None, None, "lame"]]
    assert can_bias(note_on(pa.read_history(book(rows, "A2:A3", "B2:B3")), "merged"))
    rows = [["time", "age", "count"], [0, 0, 9], [None, 1], [1, 0, 4], [None, 1, 3]]
    path = book(rows, "A2:A3", "A4:A5", "C2:C3")
    assert can_bias(note_on(pa.read_census(path, time="time", age="age", count="count"), "merged"))


@pytest.mark.parametrize("role", ["id", "mother"])
@pytest.mark.parametrize("cell", ["=ROW()", "#REF!"])
def test_a_formula_without_a_result_is_no_label(book, role, cell):
    path = book([["id", "birth", "death", "x"], ["a", 0, 1.5, cell]])
    assert pa.read_history(path).death.tolist() == [1.5]
    with pytest.raises(ValueError, match="row 2, column 'x' is a formula"):
        pa.read_history(path, **{role: "x"})


def test_formulas_count_by_results_that_were_calculated(book):
    path = book([["id", "birth", "death"], ["=ROW()", -1, "=1-1"], ["b", 0, '=""'], ["c", 0, 4]])
    rewrite(path, r"ROW\(\)</f><v ?(/>|></v>)", "ROW()</f><v>2</v>")
    rewrite(path, r"1-1</f><v ?(/>|></v>)", "1-1</f><v>0</v>")
    rewrite(path, 'r="C3"', 'r="C3" t="str"')
    with pytest.raises(ValueError, match="'=1-1' in row 2"):
        pa.read_history(path)
    rewrite(path, 'fullCalcOnLoad="1"', "", "xl/workbook.xml")  # as a spreadsheet saves it
    history = pa.read_history(path, id="id")
    assert history.id.tolist() == ["2", "b", "c"]
    assert_array_equal(history.death, [0, np.nan, 4])


def test_a_workbook_saved_by_libreoffice(text):
    """Made with LibreOffice 7.4. The text is what it shows, with the merged death filled in."""
    path = Path(__file__).with_name("libreoffice.xlsx")
    shown = text(
        "id,birth,death,mother\n"
        "3,1899-12-31,1900-02-28,\n"
        "Åsa,1900-01-01,1900-03-01,\n"
        "b1,1870-05-14 06:30,1873-02-07 06:30,\n"
        "c,2003-06-03,,\n"
        "d,2006-01-05,2008-01-01,c\n"
        "e,2006-01-06,2008-01-01,c\n"
    )
    found, expected = (pa.read_history(p, mother="mother") for p in (path, shown))
    assert found.to_frame().equals(expected.to_frame())
    census = pa.read_census(path, age="age")
    assert census.counts.tolist() == [[30, 80], [32, 85]]
    assert note_on(census, "totals") == "Left out 1 row of totals: 4."


@pytest.mark.parametrize("other", [None, datetime(2005, 1, 1)])
def test_a_date_that_lost_its_format(book, other):
    born = datetime(2001, 5, 14)
    with pytest.raises(ValueError, match="'38025' in row 2.*format the cell as a date"):
        pa.read_history(book([["birth", "death"], [born, 38025], [born, other]]))


def test_typed_dashes_are_blanks_and_footnotes_are_not_animals(book):
    rows = [["id", "birth", "death", "sex"], ["a", 0, "–", "F"], ["b", 0, 1.5, "M"], ["* aged"]]
    history = pa.read_history(book(rows), id="id", fertile=("sex", "F"), errors="drop")
    assert_array_equal(history.death, [np.nan, 1.5])
    assert not any("not fertile" in note for note in history.notes)


def test_an_error_may_be_declared_missing(book):
    path = book([["birth", "death"], [0, 1.5], [0, "#N/A"]])
    assert_array_equal(pa.read_history(path, missing=["#N/A"]).death, [1.5, np.nan])


@pytest.mark.parametrize("mac", [False, True])
def test_cells_agree_with_openpyxl(tmp_path, mac):
    made = Workbook()
    made.epoch = CALENDAR_MAC_1904 if mac else made.epoch
    made.active.append(["Åsa & <b>", 7, -2.5e-9, True, datetime(1999, 3, 4, 12), timedelta(2)])
    made.save(path := tmp_path / "kinds.xlsx")
    expected = [list(row) for row in load_workbook(path).active.values]
    assert list(open_sheet(path, ["x"], None, None)) == expected


@pytest.mark.parametrize(
    "pattern, new",
    [('<row r="3"', '<row r="60000000"'), ("</sheetData>", "<row/>" * 2**20 + "</sheetData>")],
    ids=["numbered", "counted"],
)
def test_too_many_rows_in_a_workbook(book, pattern, new):
    with pytest.raises(ValueError, match="limit of 1,048,576 rows"):
        pa.read_history(rewrite(book([["birth", "death"], [0, 1], [0, 2]]), pattern, new))


@pytest.mark.parametrize(
    "part, pattern, new",
    [
        (SHEET, "</sheetData>", ""),
        (SHEET, "<v>1</v>", "<v>one</v>"),
        (SHEET, '<row r="3"', '<row r="2"'),
        ("xl/styles.xml", 'patternType="gray125"', 'patternType="tartan"'),
        ("xl/workbook.xml", 'sheetId="1"', 'sheetId="first"'),
        ("[Content_Types].xml", "sheet.main", "other"),
    ],
)
def test_a_damaged_workbook_gets_our_message(book, part, pattern, new):
    path = rewrite(book([["birth", "death"], [0, 1], [0, 2]]), pattern, new, part)
    with pytest.raises(ValueError, match="not a whole .xlsx"):
        pa.read_history(path)


def peak_bytes(path):
    pa.read_history(path)  # so that imports are not counted
    tracemalloc.start()
    try:
        assert len(pa.read_history(path).birth) == 2000
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_formatted_cells_cost_no_memory(book):
    made = load_workbook(path := book([["birth", "death"], *[[0, 1.5]] * 2000]))
    for row in range(1, 2002):
        made.active[f"XFD{row}"].font = Font(bold=True)
    made.save(path)
    assert peak_bytes(path) < 2000 * 16384  # an eighth of a pointer for each cell


def test_unused_text_costs_no_memory(text):
    path = text("birth,death,remark\n" + f"0,1.5,{'x' * 40_000}\n" * 2000)
    assert peak_bytes(path) < path.stat().st_size / 2


def test_an_endless_line_is_refused(text):
    with pytest.raises(ValueError, match="line 2 is past the limit"):
        pa.read_history(text("birth,death\n" + "0," * 4_000_000))


def test_shared_text_is_read_and_costs_little_memory(book):
    path = book([["birth", "death", "remark"], *[[0, 1.5, "x"]] * 2000])
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    entry = f'<Override PartName="/xl/words.xml" ContentType="{kind}"/>'
    rewrite(path, "<Override[^>]*sharedStrings[^>]*>|(?=</Types>)", entry, "[Content_Types].xml")
    rewrite(path, r'<c r="C(\d+)".*?</c>', r'<c r="C\1" t="s"><v>\1</v></c>')
    rewrite(path, r'<c r="A1".*?</c>', '<c r="A1" t="s"><v>0</v></c>')
    rewrite(path, r'<c r="B1".*?</c>', '<c r="B1" t="s"><v>2002</v></c>')
    words = [
        "<r><t>bir</t></r><r><t>th</t></r>",
        *[f"<t>{'é' * 20_000}</t>"] * 2001,
        "<t>death</t>",
    ]
    items = "".join(f"<si>{word}</si>" for word in words)
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/words.xml", f'<sst xmlns="{namespace}">{items}</sst>')
    assert peak_bytes(path) < len(items.encode()) / 3
