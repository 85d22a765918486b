"""Values keep their meaning on their way into a model, and out of a function."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from disco_core import InputError, Node, TestRun
from disco_core.model.loading import load_model
from disco_core.scenario import read_scenario
from disco_core.scenario.edits.overrides import Tables
from disco_core.tables.source import Source
from tests.support.chains import MODEL, write_tables

ONCE = {"replications": 1, "backend": "inline"}
STAGES = {"stage": ["007", "tea"], "lead_time": [3, 1], "demand_mean": [1.5, None], "policy": [None, None]}


def metrics(simulate, function, scenario=None, **options):
    return simulate(function, scenario, **ONCE, **options).replications[0].metrics


def test_what_is_masked_or_missing_is_no_observation(simulate):
    def model():
        masked = np.ma.masked_less([2.0, 4.0, -999.0], 0)
        blanks = pd.Series([2, None, 4], dtype="Int64")
        return {"array": masked, "cell": masked[2], "blanks": blanks, "list": [2, pd.NA, 4]}

    assert metrics(simulate, model) == {"array": 3, "blanks": 3, "list": 3}


@pytest.mark.parametrize("kind", ["Series", "DataFrame", "Arrow"])
def test_a_series_or_a_table_of_one_row_stands_for_the_dict(simulate, kind):
    def model():
        series = pd.Series({"wait": 1.5, "jobs": 4})
        frame = series.to_frame().T
        return {"Series": series, "DataFrame": frame, "Arrow": pa.table(frame)}[kind]

    assert metrics(simulate, model) == {"wait": 1.5, "jobs": 4}


def test_labels_become_keys_and_an_index_becomes_a_column(simulate):
    def model():
        busy = pd.Series({"nurse": 0.75, "doctor": 0.25})
        plain = pd.DataFrame({"x": [1]})
        return {"busy": busy, "wait": {"saw": [1, 3], "drill": 8}, "t": busy.to_frame("busy"), "plain": plain}

    results = simulate(model, **ONCE)
    by_key = {(row.metric, row.key): row.mean for row in results.by_vertex().itertuples()}
    assert by_key == {
        ("busy", "nurse"): 0.75,
        ("busy", "doctor"): 0.25,
        ("wait", "saw"): 2,
        ("wait", "drill"): 8,
    }
    assert results.table("t")[["index", "busy"]].to_numpy().tolist() == [["nurse", 0.75], ["doctor", 0.25]]
    assert "index" not in results.table("plain")


@pytest.mark.parametrize("index", [["saw", "drill"], [101, 7], [("a", "saw"), ("b", "saw")]])
def test_a_given_frame_keeps_its_index_and_a_mask_its_blanks(simulate, index):
    def model(tables):
        frame = tables["d"]
        is_same = frame.index.tolist() == index and frame.columns.tolist() == ["x"]
        return {"same": is_same, "x": frame["x"].loc[index[1]], "mean": tables["m"]["y"].mean()}

    given = {"d": pd.DataFrame({"x": [1, 2]}, pd.Index(index)), "m": {"y": np.ma.masked_less([4, -9], 0)}}
    assert metrics(simulate, model, given) == {"same": 1, "x": 2, "mean": 4}


def test_a_given_frame_keeps_its_dates_durations_and_booleans(simulate):
    def frame():
        moments = pd.to_datetime(["2026-01-05 08:00:00.5", None, "2026-07-01 00:00:00.0"])
        columns = {
            "at": moments,
            "local": moments.tz_localize("Europe/Berlin"),
            "took": pd.to_timedelta([90, -30, 200_000], "s"),
            "ok": pd.array([True, None, False], "boolean"),
        }
        return pd.DataFrame(columns, pd.date_range("2026-01-01", periods=3))

    def model(tables):
        pd.testing.assert_frame_equal(tables["d"], frame(), check_freq=False)
        return {"rows": len(tables["d"])}

    assert metrics(simulate, model, {"d": frame()}) == {"rows": 3}


def test_a_param_that_is_text_stays_text(simulate):
    def model(sku, size, code: str, share: float, note=None):
        return {"same": (sku, size, code, share, note) == ("12.10", "0.5", "5%", 0.9, "1.0")}

    params = {"sku": "12.10", "size": "0.5", "code": "5%", "share": "0.90", "note": "1.0"}
    results = simulate(model, params=params, **ONCE)
    assert results.replications[0].metrics == {"same": 1}
    assert not any("is the text" in warning for warning in results.warnings)


def test_a_function_gets_a_column_with_words_among_its_numbers_as_text(simulate, cell, tmp_path):
    counts = cell("def counts(tables): return {'rows': len(tables['log'])}").counts
    adds = cell("def adds(tables): return {'x': tables['log'].Pieces[1:-1].astype(int).sum()}").adds

    def run(model, *cells):
        log = "Case,Pieces\n" + "".join(f"A,{each}\n" for each in cells)
        results = simulate(model, write_tables(tmp_path / "s", log=log), **ONCE)
        return results.replications[0].metrics, [each for each in results.warnings if "pieces" in each]

    assert run(counts, "Start", 4, 4, "#N/A", 3, 3, "End") == ({"rows": 7}, [])
    found, [warning] = run(adds, "Start", 4, 4, 3, "End")
    assert found == {"x": 11} and 'row 2: pieces is "Start", so the whole column is text' in warning
    with pytest.raises(InputError, match="spreadsheet's error"):
        run(adds, 4, "#N/A", 3)


def test_a_cycle_is_seen_whatever_the_case_of_its_keys(simulate):
    class Idle(Node):
        def on_events(self, simproc, events):
            self.dlogger.count("calls")

    edges = {"source_key": ["a", "B"], "target_key": ["b", "A"]}
    assert metrics(simulate, Idle, {"vertices": {"key": ["a", "b"]}, "edges": edges}, duration=1) == {
        "calls": 2
    }


def test_nodes_get_such_a_column_as_text_unless_their_code_names_it(tmp_path):
    (tmp_path / "nodes_of_marks.py").write_text(
        "from disco_core import Node\nclass N(Node):\n"
        " def on_events(self, simproc, events): self.data['rate']"
    )
    (tmp_path / "model.yml").write_text("simprocs: [flow]\nnode-types: {n: {class: 'nodes_of_marks:N'}}")
    model, vertices = load_model(tmp_path), "key,{}\na,1\nb,2\nc,tbd\n"
    write_tables(tmp_path / "s", vertices=vertices.format("floor"), edges="source_key,target_key\n")
    assert read_scenario(model, tmp_path / "s").tables["vertices"]["floor"].to_pylist() == ["1", "2", "tbd"]
    for title in ("Rate", "load"):
        with pytest.raises(InputError, match=r'row 4: \w+ is "tbd"'):
            read_scenario(model, write_tables(tmp_path / "s", vertices=vertices.format(title)))


def streams():
    import duckdb
    import polars as pl

    table = pa.table(STAGES)
    frame = pl.DataFrame(STAGES)
    return [
        frame,
        frame.with_columns(pl.col("stage").cast(pl.Categorical), pl.col("lead_time").cast(pl.UInt8)),
        duckdb.from_arrow(table).project("stage, lead_time, demand_mean::decimal(4, 1) demand_mean"),
        table.to_reader(),
        table.to_batches()[0],
    ]


def test_any_table_with_arrows_stream_is_read(simulate):
    model = load_model(MODEL)

    def digest(table):
        return Tables(
            model, "given", tables={"stages": table, "arcs": {"supplier": [], "customer": []}}
        ).edit({})

    expected = digest(STAGES).scenario.digest
    assert [digest(table).scenario.digest for table in streams()] == [expected] * 5
    for table in streams():
        assert metrics(simulate, lambda tables: {"x": tables["t"]["lead_time"]}, {"t": table}) == {"x": 2}


@pytest.mark.parametrize(
    ("table", "kind"), [([1, 2], "list"), (pa.chunked_array([[1]]), "pyarrow.ChunkedArray")]
)
def test_what_is_no_table_is_refused_by_its_kind(table, kind):
    with pytest.raises(InputError, match=f"table t is a {kind}"):
        Source("given", {"t": table})


def test_a_given_table_that_the_model_does_not_read_draws_the_warning_of_a_file():
    tables = {"stages": {"stage": ["a"], "lead_time": [1]}, "outages": {"stage": ["a"]}, "_kept": {"x": [1]}}
    [warning] = Tables(load_model(MODEL), "given", tables=tables).edit({}).scenario.warnings
    assert "table outages is not read, so it has no effect" in warning


def test_a_test_run_of_a_class_names_the_remedy():
    with pytest.raises(InputError, match="with simulate"):
        TestRun(Node, {"vertices": {"key": ["a"]}}, duration=3)
