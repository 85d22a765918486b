import datetime
import io
import re
import zipfile

import openpyxl
import pyarrow as pa
import pytest
import xlwt

from disco_core.scenario import Column, Source
from disco_core.tables.conventions import Conventions
from disco_core.tables.formats.writing import write_workbook

COLUMNS = [
    Column("key"),
    Column("site"),
    Column("takes", "duration"),
    Column("due", "date"),
    Column("on", "boolean"),
]
TABLE = {"key": ["007", "a  b"], "site": ["x", "x"], "takes": [30, 1.5], "due": [8, 24], "on": [True, False]}
DUE = datetime.datetime(2026, 1, 5, 8), datetime.datetime(2026, 1, 6)
ROWS = [list(TABLE), [7, "x", 1.25, DUE[0], True], ["a  b", None, 0.0625, DUE[1], False]]
FORMATS = ["000", "General", "h:mm:ss", "yyyy-mm-dd h:mm", "General"]


def read(folder, data, columns=COLUMNS):
    (folder / "t.xlsx").write_bytes(data)
    source = Source(folder, conventions=Conventions.checked("hours"))
    return source.read("t", columns, others=True).table.to_pydict(), source


def edited(data, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    return file.getvalue()


def xlsx(rows=ROWS):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if rows is ROWS:
        for row in book.active.iter_rows(min_row=2):
            for cell, style in zip(row, FORMATS, strict=True):
                cell.number_format = style
        book.active.merge_cells("B2:B3")
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls(edit=lambda sheet: None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("t", cell_overwrite_ok=True)
    for number, row in enumerate(ROWS):
        for column, value in enumerate(row):
            sheet.write(number, column, value, xlwt.easyxf(num_format_str=FORMATS[column]))
    sheet.write_merge(1, 2, 1, 1, "x")
    edit(sheet)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(last='<t:table-cell o:value-type="boolean" o:boolean-value="false"/>'):
    def cell(shown, kind="string", more=""):
        return f'<t:table-cell o:value-type="{kind}" {more}><x:p>{shown}</x:p></t:table-cell>'

    rows = [
        "".join(map(cell, TABLE)) + '<t:table-cell t:number-columns-repeated="16000"/>',
        cell("007", "float", 'o:value="7"')
        + cell("x", more='t:number-rows-spanned="2"')
        + cell("06:00", "time", 'o:time-value="PT30H00M00S"')
        + cell("5 Jan", "date", 'o:date-value="2026-01-05T08:00:00"')
        + cell("WAHR", "boolean", 'o:boolean-value="true"'),
        "<t:table-cell><o:annotation><x:p>Mind!</x:p></o:annotation><x:p>a <x:s/><x:span>b</x:span></x:p>"
        + "</t:table-cell><t:covered-table-cell/>"
        + cell("01:30", "time", 'o:time-value="PT01H30M00S"')
        + cell("6 Jan", "date", 'o:date-value="2026-01-06"')
        + last,
    ]
    spaces = {"o": "office", "t": "table", "x": "text"}
    names = " ".join(f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{v}:1.0"' for k, v in spaces.items())
    names += ' xmlns:c="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    body = "".join(f"<t:table-row>{row}</t:table-row>" for row in rows)
    body += '<t:table-row t:number-rows-repeated="1048000"><t:table-cell/></t:table-row>'
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(
            "content.xml", f'<o:document {names}><t:table t:name="t">{body}</t:table></o:document>'
        )
    return file.getvalue()


def strict():
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
    return edited(xlsx(), usual, rb"http://purl.oclc.org/ooxml/\1/")


@pytest.mark.parametrize("save", [xlsx, strict, xls, ods])
def test_each_format_gives_the_same_table(tmp_path, save):
    table, source = read(tmp_path, save())
    assert (table, source.problems, source.closing_warnings()) == (TABLE, [], [])


def test_a_cover_sheet_is_not_the_first_table(tmp_path):
    write_workbook(tmp_path / "b.xlsx", {name: pa.table({"a": [1]}) for name in ("Read me", "stock")})
    assert Source(tmp_path / "b.xlsx").names == ["stock", "Read me"]


def formulas(*values):
    cached = iter(values)
    return edited(xlsx([["n"], ["=1+1"], ["=1-1"]]), rb"<v ?/>|<v></v>", lambda _: next(cached))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (formulas(b"<v>0</v>", b"<v>0</v>"), "cell A2 has a formula but no value"),
        (formulas(b"<v>2</v>", b""), "cell A3 has a formula but no value"),
        (xls(lambda sheet: sheet.write(2, 4, xlwt.Formula("1+1"))), "cell E3 has a formula but no value"),
        (ods('<t:table-cell t:formula="of:=1+1"/>'), "cell E3 has a formula but no value"),
        (xls(lambda sheet: sheet.row(2).set_cell_error(4, "#DIV/0!")), "a spreadsheet's error"),
        (
            ods('<t:table-cell c:value-type="error"><x:p>Err:502</x:p></t:table-cell>'),
            "a spreadsheet's error",
        ),
        (ods('<t:table-cell t:number-columns-repeated="999999999"><x:p>1</x:p></t:table-cell>'), "the limit"),
        (xls()[:600], "cannot be read as a workbook"),
        (ods("<t:table-cell>"), "cannot be read as a workbook"),
    ],
    ids=range(9),
)
def test_a_cell_with_no_true_value_is_refused(tmp_path, data, cause):
    [problem] = read(tmp_path, data, [])[1].problems
    assert cause in problem


def test_a_formula_may_give_zero(tmp_path):
    calculated = edited(formulas(b"<v>0</v>", b"<v>0</v>"), rb'fullCalcOnLoad="1"', b"")
    table, source = read(tmp_path, calculated, [])
    assert (table, source.problems, source.closing_warnings()) == ({"n": [0, 0]}, [], [])
    table, source = read(tmp_path, formulas(b"<v>2</v>", b"<v>0</v>"), [])
    assert table == {"n": [2, 0]}
    assert "cell A3 is read as 0, but may never have been calculated" in source.closing_warnings()[0]


def test_text_in_a_written_workbook_is_no_formula(tmp_path):
    table = {"=key": ["=1+1", "'=2", "@a"], "n": [-0.1 - 0.2, None, float("inf")]}
    write_workbook(tmp_path / "out.xlsx", {"t": pa.table(table)})
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "out.xlsx")["t"]["A"]} == {"s"}
    assert Source(tmp_path / "out.xlsx").read("t", [], others=True).table.to_pydict() == table
