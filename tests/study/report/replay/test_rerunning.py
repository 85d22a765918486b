"""A replay is of the replication that was stored, and leaves the results as they are."""

import re
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core import InputError, ModelError
from disco_core.experiment import run_experiment
from disco_core.study.report.replay.layout import lay_out
from disco_pipeline.cli import main
from tests.support.projects import MODEL, NODES, write_project


def run(folder, **options):
    return run_experiment(
        write_project(folder, duration=20, **options), home=folder / "home", backend="inline"
    )


def repids_in(path):
    return re.findall(r'data-repid="([^"]+)"', path.read_text())


def files_in(home):
    return {
        path: path.read_bytes() for path in home.rglob("*") if path.is_file() and "holds" not in path.parts
    }


def test_the_command_prints_the_path_of_the_baseline_and_the_best_and_changes_nothing_else(tmp_path, capsys):
    variants = {"slow": {"service_mean": 0.9}, "usual": {}, "fast": {"service_mean": 0.1}}
    run(tmp_path, variants=variants, expect={"time_at_machine": {"max": 100}})
    home = tmp_path / "home"
    before = files_in(home)

    assert main(["replay", "line", "--home", str(home)]) == 0
    after = files_in(home)
    [path] = after.keys() - before.keys()
    assert capsys.readouterr().out == f"{path}\n"
    assert before.items() < after.items()
    assert repids_in(path) == ["line.slow.0000", "line.fast.0000"]

    assert main(["clean", "--home", str(home)]) == 0
    assert not path.exists()


def test_a_variant_gets_the_number_of_the_repid_beside_it_and_bad_choices_are_refused(tmp_path):
    results = run(tmp_path, variants={"one": {}, "other": {"service_mean": 0.1}})
    assert repids_in(results.replay(["line.other.0001", "one"])) == ["line.other.0001", "line.one.0001"]
    refusals = {
        'Did you mean "other"': {"only": "othr"},
        "is not one of the replications": {"only": "line.one.0007"},
        "two side by side": {"only": ["one", "other", "line.one.0001"]},
        'no level or count "time_at_machine"': {"level": "time_at_machine"},
        "cannot go from 5 until 2": {"start": 5, "until": 2},
        "cannot go from nan": {"start": float("nan")},
        "The run ends at 20": {"start": 20},
    }
    for message, options in refusals.items():
        with pytest.raises(InputError, match=message):
            results.replay(**options)


def test_a_changed_model_is_named_and_is_shown_only_if_it_goes_as_it_did(tmp_path):
    results = run(tmp_path, params={"record": True})
    model, said = tmp_path / "model", f"the model {tmp_path / 'model'} has changed"
    traces = NODES.replace('count("jobs")', 'count("jobs")\n            self.dlogger.record("more", one=1)')
    (model / "nodes.py").write_text(traces)
    (model / "model.yml").write_text(MODEL + "replay: {level: jobs}")
    assert f"{said}, but" in results.replay().read_text()

    (model / "nodes.py").write_text(NODES.replace('count("jobs")', 'count("jobs", 2)'))
    with pytest.raises(InputError, match=rf'line.base.0000 cannot be .* since {said}, and its "jobs" is now'):
        results.replay()
    (model / "nodes.py").write_text(NODES.replace("born=born", "born=born + 1"))
    with pytest.raises(InputError, match='its table "visits" now has other rows'):
        results.replay()


FROM_A_FILE = """
import pathlib
import time
import simpy

def tank(file, drift=0):
    env = simpy.Environment()
    water = simpy.Container(env, init=float(pathlib.Path(file).read_text()) + drift * time.time())
    env.run(5)
"""


def test_a_file_that_has_changed_is_named_and_so_is_a_model_that_never_goes_the_same(
    simulate, cell, tmp_path
):
    tank, file = cell(FROM_A_FILE).tank, tmp_path / "depth.txt"
    file.write_text("3")
    results = simulate(tank, params={"file": str(file)})
    file.write_text("40")
    with pytest.raises(InputError, match=r'depth\.txt.*"container_level" is now 40, where it was 3'):
        results.replay()
    with pytest.raises(ModelError, match="disco verify"):
        simulate(tank, params={"file": str(file), "drift": 1}).replay()


def test_two_rows_of_a_design_are_set_side_by_side_on_the_same_random_numbers(tmp_path):
    (tmp_path / "rows.csv").write_text("service_mean\n0.1\n0.5\n0.9\n")
    path = run(tmp_path, design="rows.csv").replay(["row-1", "row-3"])
    assert repids_in(path) == ["line.row-1.0000", "line.row-3.0000"]
    assert "<h2>row-3</h2>" in path.read_text() and "the same random numbers" in path.read_text()


def test_a_function_with_nothing_to_watch_says_so(simulate):
    with pytest.raises(InputError, match="has nothing to replay"):
        simulate(lambda: {"cost": 1}).replay()


@settings(max_examples=150)
@given(st.sets(st.tuples(st.integers(0, 9), st.integers(0, 9)), max_size=18), st.sets(st.integers(0, 9)))
def test_any_links_are_laid_out_with_each_place_once_and_each_step_to_the_next_tier(pairs, entrances):
    links = sorted(pair for pair in pairs if pair[0] != pair[1])
    layout = lay_out(10, links, sorted(entrances))
    stops = [stop for group in layout.groups for stop in group]
    assert sorted(stops) == sorted({stop for route in layout.routes for stop in route})
    assert [(route[0], route[-1]) for route in layout.routes] == links
    if layout.form == "tiers":
        tier = {stop: number for number, group in enumerate(layout.groups) for stop in group}
        for route in layout.routes:
            assert {tier[other] - tier[one] for one, other in pairwise(route)} in (
                {1},
                {-1},
            )
