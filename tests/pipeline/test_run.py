"""`disco run` and the commands around it. Only what needs a process of its own gets one."""

import csv
import io
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from disco_core.experiment import load_results
from disco_pipeline.cli import main
from tests.support.backend_contract import GATED
from tests.support.processes import have_ended
from tests.support.projects import NODES, write_project
from tests.support.services import wait_until

DISCO = [sys.executable, "-m", "disco_pipeline.cli"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISCO_HOME", raising=False)


@pytest.fixture
def disco(capfd):
    def call(*args, status=0):
        assert main(list(map(str, args))) == status
        return capfd.readouterr()

    return call


@pytest.fixture
def start(tmp_path):
    """Starts `disco run` on a model that crawls until the file `gate` exists, and waits for the crawl."""
    commands = []

    def start(nodes=GATED, *options, **experiment):
        settings = {"duration": 400, "checkpoint_every": 20, "params": {"gate": str(tmp_path / "gate")}}
        write_project(tmp_path, nodes=nodes, **settings | experiment)
        command = [*DISCO, "run", "line.yaml", "--json", "--jobs", "1", *options]
        commands.append(
            psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0)
        )
        wait_until(lambda: (tmp_path / "gate.reached").exists() or commands[-1].poll() is not None)
        assert commands[-1].poll() is None, commands[-1].stderr.read()
        return commands[-1]

    yield start
    for command in commands:
        with suppress(psutil.NoSuchProcess):
            command.kill()
        command.communicate()


def column(output, field):
    return [replication[field] for replication in json.loads(output)["replications"]]


def test_json_is_all_of_standard_output_even_if_the_model_prints(tmp_path):
    write_project(tmp_path, nodes=NODES + "\nprint('chatter')", workers=2, params={"record": True})
    done = subprocess.run(
        [*DISCO[:1], "-X", "importtime", *DISCO[1:], "run", "line.yaml", "--json"],
        capture_output=True,
        text=True,
    )
    document = json.loads(done.stdout)
    assert (done.returncode, document["experiment"]) == (0, "line")
    assert document["results"] == str(tmp_path / ".disco/experiments/line/results")
    expected = {
        "repid": "line.base.0001",
        "variant": "base",
        "repno": 1,
        "status": "FINISHED",
        "cached": False,
    }
    assert document["replications"][1].items() >= (expected | {"resumed_from": None}).items()
    assert len(document["replications"][1]["timings"]) == 2
    assert document["summary"][0].keys() >= {"variant", "metric", "mean", "half_width", "n"}
    assert "chatter" in done.stderr
    assert " dagster" not in done.stderr


def test_terminal_gets_a_progress_bar(tmp_path):
    write_project(tmp_path)
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    command = [*DISCO, "run", "line.yaml", "--timings"]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as reader, suppress(OSError):
            while chunk := reader.read(4096):
                shown += chunk
    assert b"2/2 replications" in shown
    assert b"time_at_machine" in shown and b"handlers" in shown


def test_script_needs_no_main_guard(tmp_path):
    write_project(tmp_path, workers=2)
    script = "from disco_core.experiment import run_experiment\nprint(run_experiment('line.yaml').status)"
    (tmp_path / "script.py").write_text(script)
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "FINISHED\n"


def test_failure_exits_with_1_and_shows_the_models_line_once(tmp_path, disco):
    write_project(tmp_path, variants={"good": {}, "bad": {"fail_at": 0}})
    out, err = disco("run", "line.yaml", "--json", "--backend", "inline", status=1)
    assert column(out, "status") == ["FINISHED", "FAILED"] * 2
    assert "line.bad.0000 failed" in err and err.count('raise ValueError("the machine broke")') == 1
    assert "2 finished, 2 model_error" in disco("status").out


@pytest.mark.parametrize("command", ["run", "check"])
def test_bad_input_exits_with_2_and_lists_every_problem(tmp_path, disco, command):
    write_project(tmp_path, variants={"a": {"service_maen": 1}, "b": {"scenario": "nowhere"}})
    (tmp_path / "scenario/edges.csv").write_text("simproc,source_key,target_key\nflow,m0,m9\n")
    out, err = disco(command, "line.yaml", status=2)
    assert out == ""
    assert all(part in err for part in ('"service_mean"', "edges.csv, row 2", '"nowhere"'))


def test_check_goes_on_to_the_scenario_after_a_mistake_in_the_experiment_file(tmp_path, disco):
    write_project(tmp_path, replicatons=3)
    (tmp_path / "scenario/edges.csv").write_text("simproc,source_key,target_key\nflow,m0,m9\n")
    err = disco("check", "line.yaml", status=2).err
    assert 'Did you mean "replications"?' in err and "edges.csv, row 2" in err


def test_check_prints_sizes_and_stores_nothing(tmp_path, disco):
    write_project(tmp_path, machines=6, workers=2)
    out = disco("check", "line.yaml").out
    assert "vertices: 6, edges: 5" in out and "workers: 2, links between them: 1" in out
    assert not (tmp_path / ".disco").exists()


def test_results_need_no_model_and_csv_holds_no_formula(tmp_path, disco):
    write_project(tmp_path, machines=1, variants={"=1+1": {}})
    (tmp_path / "scenario/vertices.csv").write_text("key\n@SUM(A1)\n-2+3\n")
    ran = disco("run", "line.yaml", "--json", "--backend", "inline").out
    (tmp_path / "model/nodes.py").unlink()
    assert json.loads(disco("results", "line.yaml", "--json").out)["summary"] == json.loads(ran)["summary"]
    rows = list(csv.DictReader(io.StringIO(disco("results", "line", "--view", "vertex", "--csv").out)))
    assert {(row["variant"], row["key"]) for row in rows} == {("'=1+1", "'@SUM(A1)"), ("'=1+1", "'-2+3")}
    for view in ("summary", "comparison", "replication", "vertex"):
        records = json.loads(disco("results", "line", "--view", view, "--json").out)
        assert len(disco("results", "line", "--view", view).out.splitlines()) == 1 + len(records)
    assert 'Did you mean "line"' in disco("results", "lien", status=2).err


def test_clean_removes_only_what_no_experiment_uses(tmp_path, disco):
    def cached(name, **experiment):
        path = write_project(tmp_path, name, **experiment)
        return column(disco("run", path, "--json", "--backend", "inline").out, "cached")

    cached("line", replications=3)
    cached("other", replications=1)
    cached("line", seed=5)
    assert "Removed 2 stored results" in disco("clean").out
    assert cached("line", seed=5) == [True, True]
    assert cached("other", replications=2) == [True, False]
    disco("clean", "line", "other")
    assert "No experiment" in disco("status").out
    assert cached("other", replications=1) == [False]


def test_running_experiment_can_be_paused_and_resumed_and_is_not_cleaned(tmp_path, disco, start):
    command = start()
    assert "is running" in disco("clean", "line", status=2).err
    disco("pause", "line")
    wait_until(lambda: load_results("line").replications[0].status == "PAUSED")
    assert json.loads(disco("status", "line", "--json").out)["status"] == "PAUSED"
    disco("run", write_project(tmp_path / "elsewhere"), "--backend", "inline")  # The same name, another plan.
    disco("clean")
    (tmp_path / "gate").touch()
    disco("resume", "line")
    out, _ = command.communicate()
    assert command.returncode == 0 and column(out, "resumed_from")[0] >= 20
    assert "is not running" in disco("resume", "line", status=2).err


def test_cancel_ends_the_command(disco, start):
    command = start()
    disco("cancel", "line")
    out, _ = command.communicate()
    assert (command.returncode, column(out, "status")) == (1, ["CANCELED", "CANCELED"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_signal_leaves_no_worker_and_the_same_command_resumes(tmp_path, disco, start, number):
    command = start(workers=2, precision={"draw": "4%"}, replications=3)
    workers = command.children(recursive=True)
    send = os.killpg if number == signal.SIGINT else os.kill  # A terminal signals the whole group.
    send(command.pid, number)
    _, err = command.communicate()
    assert command.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert "Traceback" not in err
    wait_until(lambda: have_ended(workers))
    assert ("1 worker_lost" if number == signal.SIGKILL else "1 canceled") in disco("status").out
    (tmp_path / "gate").touch()
    resumed = disco("run", "line.yaml", "--json", "--backend", "inline").out
    undisturbed = disco("run", "line.yaml", "--json", "--backend", "inline", "--home", "other").out
    assert column(resumed, "resumed_from")[0] >= 20
    assert column(resumed, "digest") == column(undisturbed, "digest")
    assert json.loads(resumed)["summary"] == json.loads(undisturbed)["summary"]


def test_signal_ends_the_command_although_a_handler_hangs(start):
    command = start(GATED.replace("sleep(0.02)", "sleep(1000)"))
    workers = command.children(recursive=True)
    command.terminate()
    assert command.wait(60) == 128 + signal.SIGTERM
    wait_until(lambda: have_ended(workers))


def test_killed_worker_costs_a_retry(tmp_path, start):
    command = start(replications=1)
    for worker in command.children(recursive=True):
        worker.kill()
    (tmp_path / "gate").touch()
    out, err = command.communicate()
    assert (command.returncode, column(out, "resumed_from")) == (0, [20])
    assert "Retry 1 of 3" in err


def test_two_commands_on_a_new_home_agree_and_run_nothing_twice(tmp_path):
    write_project(tmp_path, replications=20, params={"record": True})
    commands = [
        subprocess.Popen([*DISCO, "run", "line.yaml", "--json", "--jobs", "1"], stdout=subprocess.PIPE)
        for _ in range(2)
    ]
    first, second = (command.communicate()[0] for command in commands)
    assert column(first, "digest") == column(second, "digest")
    assert column(first, "cached") == [not cached for cached in column(second, "cached")]
    results = load_results("line")
    assert len(results.table("visits")) == results.by_replication().jobs.sum()


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "disco_pipeline.cli", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "argparse" in imported
    assert not imported & {"dagster", "numpy", "pyarrow", "pydantic", "rich", "sqlalchemy"}
