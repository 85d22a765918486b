"""The CPU time that a study on a plain Dagster instance adds to 1,000 short replications."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import dagster as dg

from disco_assets.partitions import FIRST_TAG, LAST_TAG
from tests.support.dagster import BIN, ENV
from tests.support.projects import write_project

REPLICATIONS = 1000
DEFINITIONS = """
import dagster as dg
from disco_assets import study_assets

days = dg.DailyPartitionsDefinition(start_date="2026-01-01")
assets = [*study_assets("line.yaml"), *study_assets("line.yaml", name="daily", as_of=days)]
defs = dg.Definitions(assets, executor=dg.in_process_executor)
"""


def cpu_seconds(folder, *commands):
    """Of commands that share a new home and a new instance."""
    state = Path(tempfile.mkdtemp(dir=folder))
    (state / "dagster.yaml").write_text("telemetry: {enabled: false}")
    dg.DagsterInstance.from_config(str(state)).dispose()
    env = ENV | {"DISCO_HOME": str(state / "home"), "DAGSTER_HOME": str(state)}
    before = os.times()
    for program, *arguments in commands:
        subprocess.run([BIN / program, *arguments], cwd=folder, env=env, check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def bare_event_seconds(folder):
    """What the instance takes to store as many materializations, with nothing of disco's in them."""
    with dg.DagsterInstance.local_temp(tempfile.mkdtemp(dir=folder)) as instance:
        seconds = []

        @dg.op
        def log(context):
            began = time.process_time()
            for number in range(REPLICATIONS):
                tags = {"dagster/data_version": str(number)}
                context.log_event(dg.AssetMaterialization("bare", partition=str(number), tags=tags))
            seconds.append(time.process_time() - began)

        quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
        dg.GraphDefinition("bare", node_defs=[log]).to_job().execute_in_process(quiet, instance)
    return seconds[0]


def planning_seconds(folder):
    """What the instance takes to create a run over as many partitions, before any step has started."""
    keys = [str(number) for number in range(REPLICATIONS)]

    @dg.asset(
        partitions_def=dg.StaticPartitionsDefinition(keys), backfill_policy=dg.BackfillPolicy.single_run()
    )
    def bare():
        pass

    job = dg.Definitions([bare]).resolve_implicit_global_asset_job_def()
    with dg.DagsterInstance.local_temp(tempfile.mkdtemp(dir=folder)) as instance:
        began = time.process_time()
        instance.create_run_for_job(job, tags={FIRST_TAG: keys[0], LAST_TAG: keys[-1]})
        return time.process_time() - began


def main() -> None:
    materialize = "dagster", "asset", "materialize", "-f", "definitions.py", "--select"
    repids = f"line.base.0000...line.base.{REPLICATIONS - 1:04d}"
    ways = {
        "One run, up to the summary": [(*materialize, "line/scenario,line/partitioning,line/summary")],
        "Three runs, with a range of repids": [
            (*materialize, "*line/partitioning"),
            (*materialize, "line/replication", "--partition-range", repids),
            (*materialize, "line/summary"),
        ],
        "One day of `as_of`": [(*materialize, "*daily/summary", "--partition", "2026-01-01")],
    }
    with tempfile.TemporaryDirectory() as folder:
        write_project(Path(folder), replications=REPLICATIONS)
        Path(folder, "definitions.py").write_text(DEFINITIONS)
        direct = cpu_seconds(folder, ("disco", "run", "line.yaml"))
        print(f"| `disco run` | {direct:.1f} s |")
        for way, commands in ways.items():
            print(f"| {way} | {cpu_seconds(folder, *commands) - direct:+.1f} s |", flush=True)
        print(f"| {REPLICATIONS:,} bare materializations | {bare_event_seconds(folder):.1f} s |")
        print(f"| Planning a run of {REPLICATIONS:,} partitions | {planning_seconds(folder):.1f} s |")


if __name__ == "__main__":
    main()
