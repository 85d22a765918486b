"""Workbooks, read back by a library and, where it is installed, by LibreOffice."""

import csv
import shutil
import subprocess
from datetime import datetime

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.escape import unescape

from disco_core import Node, optimize, simulate
from disco_core.tables.formats.styled import Formatted, Sheet, workbook_of
from disco_pipeline.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

KEYS = ["007", "=1+1", "#N/A", "1E5", "3-4", "TRUE", "a_x0041_b", " süd ", "@me"]
METRICS = {
    "fill": {"unit": "%"},
    "wait": {"unit": "time", "label": "Time on hold"},
    "sold": {"unit": "boxes"},
}


class Shop(Node):
    def initialize(self, pace=1):
        self.pace = pace

    def on_events(self, simproc, events):
        for key in KEYS:
            self.dlogger.tally("wait", self.rng.exponential(20 / self.pace), key)
        self.dlogger.ratio("fill", self.pace, 8)
        self.dlogger.count("sold", 3000)
        self.wakeup(self.epoch + 1)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return simulate(
        Shop,
        {"vertices": {"key": ["shop"]}},
        **{"duration": 100, "time_unit": "minutes", "start": "2026-01-05 08:00", "metrics": METRICS},
        **{"variants": {"01": {}, "02": {"pace": 2}}, "replications": 3, "expect": {"fill": {"min": 0.2}}},
        **{"name": "shop", "home": tmp_path_factory.mktemp("home"), "backend": "inline"},
    )


def export(results, path, *options):
    return main(["results", "shop", "--home", str(results.home.path), "--xlsx", str(path), *options])


@pytest.fixture(scope="module")
def file(results, tmp_path_factory):
    path = tmp_path_factory.mktemp("book") / "shop.xlsx"
    assert export(results, path) == 0
    return path


def rows_of(sheet):
    header, *rows = sheet.iter_rows()
    return [dict(zip([cell.value for cell in header], row, strict=True)) for row in rows]


def test_each_view_that_has_rows_is_a_sheet_with_its_figures(results, file):
    book = openpyxl.load_workbook(file)
    assert book.sheetnames == ["summary", "comparison", "replication", "vertex", "series", "notes"]
    assert all(sheet.freeze_panes.endswith("2") and sheet["A1"].font.bold for sheet in book)
    for view, frame, column in [
        ("summary", results.summary(), "mean"),
        ("comparison", results.comparison(), "difference"),
        ("vertex", results.by_vertex(), "high"),
        ("series", results.over_time(), "low"),
    ]:
        assert [row[column].value for row in rows_of(book[view])] == pytest.approx(
            list(frame[column]), rel=1e-14
        )
    assert 'fill of "01" is 0.125; it is expected to be at least 0.2.' in [
        cell.value for cell in book["notes"]["A"]
    ]


def test_figures_have_their_unit_and_a_format_for_their_size(file):
    book = openpyxl.load_workbook(file)
    shown = [
        (row["label"].value, row["unit"].value, row["mean"].number_format) for row in rows_of(book["summary"])
    ]
    assert shown[:3] == [
        ("Fill", "%", "0.00%"),
        ("Sold", "boxes", "#,##0"),
        ("Time on hold", "minutes", "#,##0.00"),
    ]
    assert rows_of(book["replication"])[0]["sold (boxes)"].value == 300_000
    first = next(row for row in rows_of(book["series"]) if row["metric"].value == "sold")
    assert [first[name].value for name in ("unit", "time (minutes)", "date", "mean")] == [
        *("boxes per minute", 1, datetime(2026, 1, 5, 8, 1), 3000)
    ]


def test_names_stay_text(file):
    rows = [row for row in rows_of(openpyxl.load_workbook(file)["vertex"]) if row["metric"].value == "wait"]
    assert {(row["variant"].value, unescape(row["key"].value)) for row in rows} == {
        (variant, key) for variant in ("01", "02") for key in KEYS
    }
    assert {row[name].data_type for row in rows for name in ("variant", "key")} == {"s"}


@settings(derandomize=True, max_examples=15, deadline=None)
@given(
    st.lists(st.text(st.characters(max_codepoint=0x20) | st.sampled_from("=a\ud800\uffff'<&é")), min_size=1)
)
def test_any_text_makes_a_file_that_opens(tmp_path_factory, texts):
    path = tmp_path_factory.mktemp("text") / "text.xlsx"
    odd = [10**18, float("inf"), float("nan"), [1, 2], Formatted(None, "0.0"), "x" * 40_000]
    path.write_bytes(workbook_of([Sheet("text", ["text"], [[each] for each in (*odd, *texts, "end")])]))
    _, *cells, _ = [cell.value for cell in openpyxl.load_workbook(path)["text"]["A"]]
    assert cells[:6] == ["1000000000000000000", "inf", None, "[1, 2]", None, "x" * 32_766 + "…"]
    assert [(cell or "").count("=") for cell in cells[6:]] == [text.count("=") for text in texts]


def test_a_view_with_too_many_rows_is_named_with_the_way_to_get_it(results, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("disco_core.tables.formats.styled.MAX_SHEET_ROWS", 600)
    message = "it has 600 rows, and a sheet holds 599. Use: disco results shop --view series --csv"
    assert export(results, tmp_path / "most.xlsx") == 0
    book = openpyxl.load_workbook(tmp_path / "most.xlsx")
    assert (
        "series" not in book and message in book["notes"]["A3"].value and message in capsys.readouterr().err
    )
    assert export(results, tmp_path / "none.xlsx", "--view", "series") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "none.xlsx").exists()


@pytest.mark.parametrize(
    ("name", "said"),
    [("shop.yaml", "must end in .xlsx"), ("no/a.xlsx", "no folder"), ("d.xlsx", "Cannot write")],
)
def test_a_bad_place_is_refused(results, tmp_path, capsys, name, said):
    (tmp_path / "d.xlsx").mkdir()
    assert export(results, tmp_path / name, "--view", "summary") == 2
    assert said in capsys.readouterr().err


def test_a_search_writes_its_changes_and_its_check(tmp_path):
    def depot(code="007", vans=1):
        return {"cost": vans + 5 * (code != "=08"), "on_time": vans / 4}

    vary, limits = {"code": ["007", "=08"], "vans": (1, 4)}, {"on_time": {"min": 0.7}}
    options = {"home": tmp_path, "backend": "inline", "budget": 100}
    found = optimize(depot, minimize="cost", subject_to=limits, vary=vary, **options)
    book = openpyxl.load_workbook(found.workbook)
    assert list(book["changes"].values) == [("path", "old", "new"), ("code", "007", "=08"), ("vans", 1, 3)]
    assert book["changes"]["C2"].data_type == "s"
    figures = [
        [row[name].value for name in ("baseline", "best", "verdict")] for row in rows_of(book["check"])
    ]
    assert figures == [[6, 3, "feasible"], [None, 3, None], [0.25, 0.75, "met"]]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_libreoffice_shows_the_names_and_the_formats(file, tmp_path):
    each_sheet_as_shown = "csv:Text - txt - csv (StarCalc):44,34,76,1,,1033,false,true,true,false,false,-1"
    command = ["soffice", f"-env:UserInstallation={tmp_path.as_uri()}", "--headless", "--convert-to"]
    subprocess.run([*command, each_sheet_as_shown, "--outdir", tmp_path, file], check=True, timeout=120)
    with (tmp_path / "shop-vertex.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    assert {row["key"] for row in rows if row["metric"] == "wait"} == set(KEYS)
    assert [(row["variant"], row["mean"]) for row in rows[:2]] == [("01", "12.50%"), ("01", "300,000")]


def test_every_end_of_an_uncertain_share_is_a_percentage(tmp_path):
    def shop(rng, share=0.5):
        return {"fill": share + rng.random() / 100}

    keys = {"uncertain": {"share": {"min": 0.4, "max": 0.6}}, "observed": {"fill": 0.5}, "metrics": METRICS}
    results = simulate(shop, replications=40, home=tmp_path, backend="inline", **keys)
    assert export(results, tmp_path / "shop.xlsx") == 0
    book = openpyxl.load_workbook(tmp_path / "shop.xlsx")
    for view in ("validation", "uncertainty"):
        assert {cell.number_format for cell in book[view][2] if isinstance(cell.value, float)} == {"0.00%"}
