import json
from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core import InputError
from disco_core.experiment import run_experiment
from disco_core.model.loading import load_model
from disco_core.scenario import read_scenario, write_scenario
from disco_core.scenario.edits.overrides import Tables
from disco_core.study.home.home import Home
from disco_core.study.plan.inputs.isolated_model import IsolatedModel
from disco_core.study.plan.inputs.opening import OpenSource
from disco_core.tables.conventions import Conventions
from disco_pipeline.cli import main
from tests.support.projects import NODES, write_project
from tests.support.services import ROOT

QUEUEING, CHAIN = ROOT / "models/queueing", ROOT / "models/supply_chain"
OFFICE = {
    "stations": "station,servers,service_mean,arrival_rate,floor\n"
    "desk,2,3,0.4,Ground\nSt. Ann,1,2.5,,ground\nadviser,1,20,,first\n",
    "routes": "source,target,probability\ndesk,St. Ann,0.5\ndesk,adviser,0.08\n",
}
SHOPS = {
    "stages": "stage,lead_time,holding_cost,demand_mean,demand_sd,region\n"
    "plant,4,1,,,\nnorth,1,2,10,3,north\nsouth,2,2,20,4,south\n",
    "arcs": "supplier,customer,quantity\nplant,north,1\nplant,south,1\n",
}
WILLEMS = (
    "/arcs/arc/@from,/arcs/arc/@to,/stages/stage/@stageName,/stages/stage/@stageTime,"
    "/stages/stage/@avgDemand,/stages/stage/@stDevDemand,/stages/stage/@stageCost\n"
    "part,shop,,,,,\n,,part,{time},,,5\n,,shop,1,{demand},3,2\n"
)


def written(folder, tables, *edits):
    """The tables as files, with each (old, new) text replaced."""
    folder.mkdir()
    for name, text in tables.items():
        for old, new in edits:
            text = text.replace(old, new)
        (folder / f"{name}.csv").write_text(text)
    return folder


def experiment(folder, model, **keys):
    file = folder / "what-if.yaml"
    file.write_text(json.dumps({"model": str(model), "scenario": "given", "duration": 200, **keys}))
    return file


def run(file):
    return run_experiment(file, home=file.parent / "home", backend="inline")


def edit(model, path, cells):
    return Tables(load_model(model), path).edit(cells)


def digest(model, path):
    return read_scenario(load_model(model), path).digest


@pytest.mark.parametrize(
    ("model", "tables", "cells", "edits"),
    [
        (
            QUEUEING,
            OFFICE,
            {"stations.desk.servers": 3, "routes.desk>adviser.probability": {"plus": 0.02}},
            [("desk,2", "desk,3"), ("0.08", "0.1")],
        ),
        (
            CHAIN,
            SHOPS,
            {"stages.*.demand_mean": {"times": 1.2}, "stages.[region=north].holding_cost": 5},
            [("2,10,3", "5,12,3"), ("20,4", "24,4")],
        ),
    ],
    ids=["queueing", "supply_chain"],
)
def test_a_variant_gives_the_digest_of_files_edited_alike(tmp_path, model, tables, cells, edits):
    given = written(tmp_path / "given", tables)
    written(tmp_path / "edited", tables, *edits)
    variants = {"base": {}, "cells": cells, "files": {"scenario": "edited"}}
    for is_cached in (False, True):
        results = run(experiment(tmp_path, model, variants=variants))
        base, by_cells, by_files = results.replications
        assert base.digest != by_cells.digest == by_files.digest
        assert by_cells.fingerprint == by_files.fingerprint
        assert base.cached == is_cached
        assert list(results.plan.changes["cells"]) == list(cells)
    assert f"{next(iter(cells))} = " in results.report.read_text().replace("<wbr>", "")
    assert {file.stem: file.read_text() for file in given.iterdir()} == tables


@pytest.mark.parametrize(
    ("cells", "edits"),
    [
        ({"Stations.St. Ann.Service Mean": "2"}, [("2.5", "2")]),
        ({"stations.*.service_mean": {"times": 1.1}}, [(",3,", ",3.3,"), ("2.5", "2.75"), (",20,", ",22,")]),
        ({"stations.[floor=ground, servers=1.0].servers": 4}, [("Ann,1", "Ann,4")]),
        ({"routes.desk.probability": 0.25}, [("0.5\n", "0.25\n"), ("0.08", "0.25")]),
        ({"routes.#3.probability": 0.2}, [("0.08", "0.2")]),
        (
            {"stations.desk.arrival_rate": None, "stations.adviser.arrival_rate": 1},
            [("0.4", ""), ("20,", "20,1")],
        ),
        ({"stations.*.servers": 5, "stations.desk.servers": {"plus": -1}}, [(",1,", ",5,"), ("k,2", "k,4")]),
        ({"stations.desk.capacity": 9}, [("floor", "floor,capacity"), ("Ground", "Ground,9")]),
    ],
)
def test_each_form_of_path_and_value(tmp_path, cells, edits):
    edition = edit(QUEUEING, written(tmp_path / "given", OFFICE), cells)
    assert edition.scenario.digest == digest(QUEUEING, written(tmp_path / "edited", OFFICE, *edits))


@pytest.mark.parametrize("form", ["commas", "workbook", "parquet", "memory"])
@settings(max_examples=4)
@given(factor=st.decimals("0.001", "9", places=3), value=st.decimals("0.001", "9", places=3))
def test_every_form_of_table_is_edited_and_written_alike(tmp_path_factory, form, factor, value):
    folder = tmp_path_factory.mktemp(form)
    plain = written(folder / "plain", OFFICE)
    frames, path = {file.stem: pd.read_csv(file) for file in plain.iterdir()}, folder / "given"
    if form == "workbook":
        with pd.ExcelWriter(path := folder / "given.xlsx") as workbook:
            for name, frame in frames.items():
                frame.to_excel(workbook, sheet_name=name, index=False)
    elif form != "memory":
        path.mkdir()
        for name, frame in frames.items():
            if form == "parquet":
                frame.to_parquet(path / f"{name}.parquet")
            else:
                frame.to_csv(path / f"{name}.csv", sep=";", decimal=",", index=False)
    cells = {
        "stations.St. Ann.service_mean": {"times": float(factor)},
        "stations.desk.service_mean": float(value),
    }
    edition = Tables(load_model(QUEUEING), path, tables=frames if form == "memory" else None).edit(cells)
    edits = ("2.5", str(Decimal("2.5") * factor)), ("desk,2,3", f"desk,2,{value}")
    edition.write(folder / "out")
    expected = digest(QUEUEING, written(folder / "edited", OFFICE, *edits))
    assert edition.scenario.digest == digest(QUEUEING, folder / "out") == expected


def test_a_chain_of_willems_has_the_models_own_tables(tmp_path):
    (tmp_path / "a.csv").write_text(WILLEMS.format(time=4, demand=10))
    (tmp_path / "b.csv").write_text(WILLEMS.format(time=9, demand=15))
    cells = {"stages.*.demand_mean": {"times": 1.5}, "stages.part.lead_time": {"plus": 5}}
    edition = edit(CHAIN, tmp_path / "a.csv", cells)
    assert {file.name for file in edition.write(tmp_path / "out")} == {
        "stages.csv",
        "arcs.csv",
        "lead_times.csv",
    }
    assert edition.scenario.digest == digest(CHAIN, tmp_path / "b.csv") == digest(CHAIN, tmp_path / "out")


def test_a_path_expands_to_one_for_each_row_with_its_value(tmp_path):
    edition = edit(QUEUEING, written(tmp_path / "given", OFFICE), {"stations.adviser.servers": 7})
    assert edition.expand("stations.*.servers") == {
        "stations.desk.servers": 2,
        "stations.St. Ann.servers": 1,
        "stations.adviser.servers": 7,
    }
    assert edition.expand("stations.[floor=first].capacity") == {"stations.adviser.capacity": None}
    assert list(edition.expand("routes.*.probability")) == [
        "routes.desk>St. Ann.probability",
        "routes.desk>adviser.probability",
    ]


def test_tables_are_read_once(tmp_path):
    tables = Tables(load_model(QUEUEING), written(tmp_path / "given", OFFICE), Conventions())
    before = tables.edit({}).scenario.digest
    tables.edit({"stations.*.servers": {"plus": 1}})
    (tmp_path / "given/stations.csv").write_text("spoilt")
    assert tables.edit({}).scenario.digest == before


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"statoins.desk.servers": 3}, 'no table "statoins".*Did you mean "stations"'),
        ({"stations.dsk.servers": 3}, 'no row "dsk". Did you mean "desk"'),
        ({"stations.desk.server": 3}, 'no column "server". Did you mean "servers"'),
        ({"stations.desk.floor": 3}, 'ignores the column "floor"'),
        ({"stations.[flor=first].servers": 3}, 'Did you mean "floor"'),
        ({"stations.[floor=frist].servers": 3}, 'whose floor is "frist". Did you mean "first"'),
        ({"stations.servers": 3}, r"such as stations\.\*\.servers"),
        ({"stations.desk.servers": [1, 2]}, "takes one value"),
        ({"stations.desk.servers": {"time": 2}}, 'Did you mean "times"'),
        ({"stations.desk.servers": {"times": "20%"}}, "needs a plain number"),
        ({"stations.desk.station": {"plus": 1}}, 'row 2, holds "desk"'),
        ({"stations.desk.servers": 2.5}, 'cells of "wrong": .*row 2: servers is "2.5"'),
    ],
)
def test_a_mistake_is_refused_with_the_nearest_name(tmp_path, cells, message):
    written(tmp_path / "given", OFFICE)
    with pytest.raises(InputError, match=message):
        run(experiment(tmp_path, QUEUEING, variants={"base": {}, "wrong": cells}))


def test_a_change_to_blanks_alone_draws_a_warning_that_names_the_variant(tmp_path):
    written(tmp_path / "given", OFFICE)
    variants = {"base": {}, "idle": {"stations.adviser.arrival_rate": {"times": 2}}}
    warnings = run(experiment(tmp_path, QUEUEING, variants=variants)).warnings
    assert any(
        each.startswith('In "idle": stations.adviser.arrival_rate changes nothing') for each in warnings
    )


def test_a_sweep_has_readable_repids_and_comes_last(tmp_path):
    written(tmp_path / "given", OFFICE)
    params = {"stations.desk.servers": 1, "stations.*.servers": 9}
    sweep = {"stations.desk.servers": [3], "stations.*.service_mean": [{"times": 0.5}]}
    results = run(experiment(tmp_path, QUEUEING, params=params, sweep=sweep))
    [replication] = results.replications
    assert replication.repid == "what-if.stations.desk.servers=3+stations.all.service_mean=times_0.5.0000"
    assert results.plan.changes[replication.variant] == {
        "stations.*.servers": "9 in 3 rows",
        "stations.desk.servers": "3 (was 9)",
        "stations.*.service_mean": "× 0.5 in 3 rows",
    }


def test_without_a_reader_a_column_is_added_if_the_model_names_it(tmp_path):
    write_project(tmp_path, nodes=NODES + '\nOPTIONAL = "speed"\n')
    model, given = tmp_path / "model", tmp_path / "scenario"
    edition = edit(model, given, {"vertices.*.speed": 2, "vertices.m1.speed": 0.5, "edges.m0>m1.weight": 3})
    assert edition.scenario.tables["vertices"]["speed"].to_pylist() == [2, 0.5, 2, 2]
    assert edition.scenario.tables["edges"]["weight"].to_pylist() == [3, 1, 1]
    with pytest.raises(InputError, match='no column "colour"'):
        edit(model, given, {"vertices.m1.colour": "red"})


def test_tables_in_memory_keep_their_types(tmp_path):
    write_project(tmp_path)
    vertices = {"key": ["a", "b"], "size": [1, 2], "rate": [1.0, 2.0], "code": ["7", "8"], "on": [True, True]}
    tables = Tables(load_model(tmp_path / "model"), "tables", tables={"vertices": vertices})
    cells = {"size": {"times": 3}, "rate": 4, "code": 9, "on": False}
    edition = tables.edit({f"vertices.a.{name}": value for name, value in cells.items()})
    first = edition.scenario.tables["vertices"].select(list(cells)).to_pylist()[0]
    assert repr(first) == repr({"size": 3, "rate": 4.0, "code": "9", "on": False})
    edition.write(tmp_path / "out")
    assert digest(tmp_path / "model", tmp_path / "out") == edition.scenario.digest
    with pytest.raises(InputError, match="size holds no text"):
        tables.edit({"vertices.a.size": "big"})


def test_a_model_in_a_process_of_its_own_takes_cells(tmp_path):
    given, packages = written(tmp_path / "given", OFFICE), tmp_path / "packages"
    packages.mkdir()
    model = IsolatedModel(QUEUEING / "model.yml", str(QUEUEING), packages)
    source = OpenSource(Home(tmp_path / "home"), model, str(given), Conventions())
    scenario = source.scenario({"stations.desk.servers": {"plus": 1}})
    assert scenario.changes == {"stations.desk.servers": "3 (was 2)"}
    assert scenario.digest == digest(QUEUEING, written(tmp_path / "edited", OFFICE, ("desk,2", "desk,3")))


def test_a_declared_param_wins(tmp_path):
    nodes = NODES.replace("record=False", "record=False, **others")
    file = write_project(tmp_path, nodes=nodes, params={"vertices.m0.load": 3})
    with (tmp_path / "model/model.yml").open("a") as spec:
        spec.write("params: {vertices.m0.load: 1}\n")
    plan = run(file).plan
    assert (plan.jobs["base"].params, plan.changes) == ({"vertices.m0.load": 3}, {})


def test_cells_of_a_stored_scenario_are_set_in_the_files_that_it_came_from(tmp_path):
    written(tmp_path / "files", SHOPS)
    written(tmp_path / "edited", SHOPS, ("10,3", "30,3"))
    home = ["--home", str(tmp_path / "home")]
    loading = ["scenario", "load", "--model", str(CHAIN), "--id", "given", "--replace", *home]
    assert main([*loading, str(tmp_path / "files")]) == 0
    variants = {"cells": {"stages.north.demand_mean": 30}, "files": {"scenario": "edited"}}
    file = experiment(tmp_path, CHAIN, variants=variants)
    by_cells, by_files = run(file).replications
    assert by_cells.fingerprint == by_files.fingerprint

    write_scenario(read_scenario(load_model(CHAIN), tmp_path / "files"), tmp_path / "export")
    assert main([*loading, str(tmp_path / "export")]) == 0
    with pytest.raises(InputError, match="has no cells to set"):
        run(file)


def test_a_stored_scenario_without_a_reader_is_edited_as_it_is(tmp_path):
    file = write_project(tmp_path, scenario="stored", params={"edges.m1>m2.weight": {"times": 4}})
    arguments = ["--model", str(tmp_path / "model"), "--id", "stored", "--home", str(tmp_path / "home")]
    assert main(["scenario", "load", str(tmp_path / "scenario"), *arguments]) == 0
    assert run(file).plan.changes == {"base": {"edges.m1>m2.weight": "4 (was 1)"}}


def test_set_takes_cells_and_params_and_trace_follows_it(tmp_path, capsys):
    file, home = write_project(tmp_path), ["--home", str(tmp_path / "home")]
    sets = ["--set", "service_mean=0.25", "--set", "edges.[source_key=m0].target_key=m3"]
    sets += ["--set", "edges.*.weight=2", "--set", "edges.m1.weight={times: 1.5}"]
    assert main(["check", str(file), *sets, *home]) == 0
    assert "edges.m1.weight = 3 (was 2)" in capsys.readouterr().out
    assert main(["run", str(file), "--backend", "inline", *sets, *home]) == 0
    assert main(["trace", "line.base.0000", "--node", "m0", "--until", "1e-9", *home]) == 0
    assert "send 'm3'" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("setting", "message"),
    [("nap_s", "write NAME=VALUE"), ("nap_s=1", "the sweep sets it too"), ("a={b", "not valid YAML")],
)
def test_a_bad_set_is_bad_input(tmp_path, capsys, setting, message):
    file = write_project(tmp_path, sweep={"nap_s": [0]})
    assert main(["run", str(file), "--set", setting, "--home", str(tmp_path / "home")]) == 2
    assert message in capsys.readouterr().err
