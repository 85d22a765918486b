import csv
import io
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.scenario import Column, Source
from tests.support.models import write_files

COLUMNS = [
    Column("stage"),
    Column("policy", choices=["base_stock", "s_S"]),
    Column("unit_cost", "number", minimum=0),
    Column("lead_time", "integer", required=False, default=1, maximum=10_000),
]
CLEAN = """stage,policy,unit_cost,lead_time,share
007,base_stock,1234.5,2,0.951
NA,s_S,0.125,,1
Köln,s_S,3,1200,0
"""
TABLE = {
    "stage": ["007", "NA", "Köln"],
    "policy": ["base_stock", "s_S", "s_S"],
    "unit_cost": [1234.5, 0.125, 3],
    "lead_time": [2, 1, 1200],
    "share": [0.951, 1, 0],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(*rows, edit=lambda sheet: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    edit(book.active)
    book.save(file)
    return file.getvalue()


def parquet(table):
    pq.write_table(pa.table(table), file := io.BytesIO())
    return file.getvalue()


def read(folder, content, name="stages.csv", columns=COLUMNS):
    source = Source(write_files(folder, {name: content}))
    return source.read("stages", columns, others=True).table.to_pydict(), source.problems


def dress(sheet):
    sheet["A4"].number_format = "000"
    sheet.merge_cells("B5:B6")


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "carriage returns": CLEAN.replace("\n", "\r"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "decomposed": CLEAN.replace("ö", "o\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "european": EUROPEAN,
    "european thousands": EUROPEAN.replace("1234", "1.234").replace("1200", "1.200"),
    "french": EUROPEAN.replace("1234,5", "1\u202f234,50 €").replace("0,951", "95,1\xa0%"),
    "american": CLEAN.replace("1234.5", '"$1,234.50"').replace("1200", '"1,200"').replace("0.951", "95.1%"),
    "full width": CLEAN.replace("1234.5", "１２３４．５"),
    "swiss": CLEAN.replace("1234.5", "CHF 1'234.5"),
    "sep line": "sep=^\n" + CLEAN.replace(",", "^"),
    "title": "Stages, as of May; draft\n\nstage list,,,,\n" + CLEAN,
    "empty rows and columns": "".join(f",{line},\n,,,,,,\n\n  \n" for line in CLEAN.splitlines()),
    "quoted": "".join('"' + line.replace(",", '" , "') + '"\n' for line in CLEAN.splitlines()),
    "spelling": CLEAN.replace("_", " ").replace("base", "Base").replace("share", "SHARE "),
    "whole floats": CLEAN.replace(",2,", ",2.0,").replace("1200", "1.2E+03").replace(",,", ",n/a,"),
    "pages": CLEAN.replace("Köln", CLEAN.splitlines()[0] + "\n# page 2\nKöln"),
    "parquet": parquet(TABLE | {"share": pa.array(TABLE["share"], pa.float32())}),
    "workbook": workbook(
        ["Stages"], [], list(TABLE), [7, "base_stock", "1.234,5", 2, 0.951], ["NA", "s_S", 0.125, None, 1],
        ["Köln", None, 3, 1200, 0], edit=dress,
    ),
}  # fmt: skip


@pytest.mark.parametrize("way", SAVED)
def test_reads_a_table_however_it_was_saved(tmp_path, way):
    assert read(tmp_path, SAVED[way], "Stages .CSV") == (TABLE, [])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1", "2.0", "1e3"], [1, 2, 1000]),
        (["1", "", "NA", "inf"], [1.0, None, None, float("inf")]),
        (["(1.5)", "2.5-", "−3", "-$4", "+5"], [-1.5, -2.5, -3.0, -4.0, 5.0]),
        ([" $ 12.00 ", " $ -   ", "- €", "$ (3.00)", "-"], [12, 0, 0, -3, 0]),
        (["TRUE", "false"], [True, False]),
        (["1,234", "5,5"], [1.234, 5.5]),
        (["1,234", "5.5", "1,23,456"], [1234.0, 5.5, 123456.0]),
        *(
            (cells, cells)
            for cells in (
                ["007", "8"],
                ["NA", "NA"],
                ["1", "2", "2b"],
                ["NA", "NA", "EU"],
                ["1234567890123456789"],
            )
        ),
    ],
)
def test_infers_the_type_of_an_undeclared_column(tmp_path, cells, values):
    table, problems = read(tmp_path, "a\tb\n" + "".join(f"x\t{c}\n" for c in cells), columns=[Column("a")])
    assert (list(map(repr, table["b"])), problems) == (list(map(repr, values)), [])


@pytest.mark.parametrize(
    "title",
    ["part_code", "PartNo", "Item number", "SKU", "barcode", "plant id", "Artikelnummer", "catalog_no"],
)
@pytest.mark.parametrize("cells", [["12.10", "12.1"], ["1E5", "2E3"], ["12", "12.0"], ["1,200", "7-"]])
def test_codes_that_look_like_numbers_stay_as_typed(tmp_path, title, cells):
    table, problems = read(tmp_path, f"a;{title}\nx;{cells[0]}\ny;{cells[1]}", columns=[Column("a")])
    assert (list(table.values())[1], problems) == (cells, [])


@pytest.mark.parametrize(
    ("cells", "named"),
    [("12.10 3 12.1", "12.10 and 12.1"), ("1E5 2E3", "1E5 and 2E3"), ("1.50 2 2.0 1E3", None)],
)
def test_numbers_that_may_be_codes_draw_a_warning_under_any_title(tmp_path, cells, named):
    source = Source(write_files(tmp_path, {"t.csv": "\n".join(["bin", *cells.split()])}))
    source.read("t", [], others=True)
    assert [named in warning for warning in source.closing_warnings()] == ([True] if named else [])


def test_whole_ids_and_amounts_for_each_part_stay_numbers(tmp_path):
    table, _ = read(tmp_path, "a,plant_id,cost_per_part,paid\nx,1,1.10,0.5", columns=[Column("a")])
    assert table == {"a": ["x"], "plant_id": [1], "cost_per_part": [1.1], "paid": [0.5]}


def test_a_dash_among_plain_numbers_is_refused_however_many_there_are(tmp_path):
    problems = read(tmp_path, "a,b\nx,1\ny,-\nz,-", columns=[Column("a")])[1]
    assert ["a zero or a blank" in problem for problem in problems] == [True, True]


def test_a_duration_in_parquet_is_no_bare_count(tmp_path):
    data = parquet({"a": pa.array([5_400_000, None], pa.duration("ms")), "b": [1, 2]})
    assert read(tmp_path, data, columns=[])[0]["a"] == ["1:30:00", None]


def test_a_title_can_say_that_numbers_are_names(tmp_path):
    table, problems = read(tmp_path, "a,Plant ID\nx,1\ny,2\nz,other\n", columns=[Column("a")])
    assert (table["plant_id"], problems) == (["1", "2", "other"], [])


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", " .", "'."]),
    st.sampled_from(",;\t"),
    st.sampled_from(["{}", "€ {}", "{} USD"]),
)
def test_formatted_amounts_keep_their_value(tmp_path_factory, cents, marks, delimiter, pattern):
    amounts = [cent / 100 for cent in cents]
    cells = [pattern.format(f"{amount:,.2f}".translate(str.maketrans(",.", marks))) for amount in amounts]
    csv.writer(file := io.StringIO(), delimiter=delimiter).writerows([("a", "b"), *(("x", c) for c in cells)])
    table, problems = read(tmp_path_factory.mktemp("a"), file.getvalue(), columns=[Column("b", "number")])
    assert (table["b"], problems) == (amounts, [])


def inflating_workbook():
    file = io.BytesIO(workbook(["stage"]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", b" " * 20_000_000)
    return file.getvalue()


HEADER = "stage,policy,unit_cost,lead_time\n"
REFUSED = {
    'row 2: unit_cost is "1.234"; its separator could mark': "stage;policy;unit_cost\na;s_S;1.234\n",
    'row 2: unit_cost is "1,234"; its separator could mark': "stage\tpolicy\tunit_cost\na\ts_S\t1,234\n",
    'row 4: lead_time is "two weeks"; it must be a whole number': f"Title\n{HEADER}\na,s_S,1,two weeks\n",
    'lead_time is "1e12"; it must be a whole number, 10,000 or less': HEADER + "a,s_S,1,1e12\n",
    'lead_time is "1.5"': HEADER + "a,s_S,1,1.5\n",
    'unit_cost is "inf"': HEADER + "a,s_S,inf,1\n",
    'unit_cost is "NaN"': HEADER + "a,s_S,NaN,1\n",
    "row 2: stage is blank": HEADER + ",s_S,1,1\n",
    'Did you mean "base_stock"': HEADER + "a,basestok,1,1\n",
    "a spreadsheet's error": HEADER + "#REF!,s_S,1,1\n",
    '"lead_tmie" is not known. Did you mean "lead_time"': CLEAN.replace("lead_time", "lead_tmie"),
    '"lead time (days)" is not known': CLEAN.replace("lead_time", "lead time (days)"),
    'column "policy" is missing': CLEAN.replace("policy", "rule"),
    '"Stage" is there twice': CLEAN.replace("share", "Stage"),
    "row 2: there are 5 cells under a header of 4": HEADER + "a,s_S,1,5,2\n",
    "row 2: a quote is not closed": HEADER + 'a,s_S,1,"1\nb,s_S,1,1\n',
    "row 5: this row alone has fewer cells": CLEAN + "(3 rows)\n",
    "row 5: this row is a total": CLEAN + "Total,s_S,1237.625,,\n",
    'share is "about 1"; the rest of the column holds numbers': CLEAN.replace(",1\n", ",about 1\n"),
    'share is "tbd"; the rest of the column holds numbers': CLEAN.replace("0.951", "tbd"),
    "has no header": "",
    "so it is not text": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "more than 2,000 columns": "stage," * 3000,
    "cannot be read as Parquet": parquet(TABLE)[:-9],
    "cannot be read as a workbook": SAVED["workbook"][:-99],
    "without a password": b"\xd0\xcf\x11\xe0",
    "cell C2 has a formula but no value": workbook(["stage", "policy", "unit_cost"], ["a", "s_S", "=1+1"]),
    "unpacks to": inflating_workbook(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_says_why_it_refuses(tmp_path, message):
    [problem] = read(tmp_path, REFUSED[message])[1]
    assert message in problem and "stages.csv" in problem


def test_a_table_in_two_files_is_ambiguous(tmp_path):
    [problem] = read(write_files(tmp_path, {"Stages.parquet": parquet(TABLE)}), CLEAN)[1]
    assert "there twice" in problem


def test_an_earlier_table_saved_alike_settles_the_decimal_mark(tmp_path):
    source = Source(write_files(tmp_path, {"stages.csv": EUROPEAN, "demand.csv": "stage;units\na;2.171"}))
    source.read("stages", COLUMNS)
    assert source.read("demand", [Column("units", "number")])["units"].tolist() == [2171]
    assert source.problems == []


def test_a_text_that_parquet_stores_once_counts_in_every_row(tmp_path, monkeypatch):
    monkeypatch.setattr("disco_core.tables.grids.MAX_BYTES", 100_000)
    [problem] = read(tmp_path, parquet({"stage": ["x" * 1000] * 1000}))[1]
    assert "more than 100,000 bytes" in problem


def test_a_flood_of_problems_is_counted(tmp_path):
    problems = read(tmp_path, HEADER + "a,s_S,-1,1\n" * 1020)[1]
    assert len(problems) == 21 and "1,000 more rows" in problems[-1]


def test_a_filtered_sheet_keeps_its_row_numbers(tmp_path):
    source = Source(write_files(tmp_path, {"any.csv": CLEAN}) / "any.csv")
    sheet = source.read(source.names[0], COLUMNS)
    sheet.filter(sheet["policy"] == "s_S").reject(np.array([1]), "stage", "it is closed")
    assert source.problems == [f'{tmp_path}/any.csv, row 4: stage is "Köln"; it is closed.']
