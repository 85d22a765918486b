"""What small things cost in a home that has seen many repids, on SQLite and on Postgres."""

import itertools
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import dagster as dg
import yaml
from playwright.sync_api import sync_playwright

from benchmarks.harness import interleave, rounded
from disco_assets.partitions import register
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_pipeline.instance import DEFAULT_CONFIG, WORKSPACE, open_instance
from disco_pipeline.sensors import finished_replications
from tests.support.aged_home import FIRST, multiply
from tests.support.dagster import ENV, QUIET_CHROMIUM, await_code_location, service
from tests.support.postgres import new_database, running_postgres
from tests.support.projects import write_project
from tests.support.services import free_port

SIZES = 0, 300, 3000, 40_000
EACH = 100
_seeds = itertools.count(1)


def materialize(file, home):
    command = [sys.executable, "-m", "disco_pipeline.cli", "materialize", file, "--home", home.path]
    subprocess.run(command, check=True, capture_output=True)


def aged_home(folder, repids, postgres):
    home, config = Home(folder / f"home{repids}"), yaml.safe_load(DEFAULT_CONFIG.read_text())
    if postgres:
        config["storage"] = {"postgres": {"postgres_url": new_database(postgres)}}
    home.files.put("dagster/dagster.yaml", yaml.safe_dump(config).encode())
    if repids:
        materialize(write_project(folder, FIRST, replications=EACH, duration=5), home)
        multiply(home, repids // EACH)
    else:
        open_instance(home).dispose()
    return home


def small_project(folder):
    seed = next(_seeds)
    return write_project(folder, f"small{seed}", replications=10, seed=seed)


def run_seconds(folder, homes, rounds=2):
    def side(home):
        return lambda: materialize(small_project(folder), home)

    return interleave({size: side(home) for size, home in homes.items()}, rounds)


def register_and_tick_seconds(folder, homes):
    """Each tick has the end of a small run to follow up."""
    with ExitStack() as stack:
        registers, ticks = {}, {}
        for size, home in homes.items():
            instance = stack.enter_context(open_instance(home))
            registers[size] = lambda i=instance, h=home: register(
                i, h, load_experiment(small_project(folder))
            )
            ticks[size] = _tick(instance, home)
        return interleave(registers, 7), interleave(ticks, 15)


def _tick(instance, home):
    success = dg.DagsterEventType.RUN_SUCCESS
    # The latest two are a small experiment's run and its summary.
    earlier = instance.fetch_run_status_changes(success, limit=2).records[-1].storage_id - 1
    cursor = f'{{"seen_events": {{"{success.value}": {earlier}}}}}'
    return lambda: finished_replications(dg.build_sensor_context(instance, cursor), home=home)


def page_seconds(home, browser):
    """Until the page of `replication` lists its partitions with their status: the first time, and again."""
    port = free_port()
    url, seconds = f"http://127.0.0.1:{port}", []
    env = ENV | {"DISCO_HOME": str(home.path), "DAGSTER_HOME": str(home.path / "dagster")}
    arguments = "dagster-webserver", "-h", "127.0.0.1", "-p", port, "-w", WORKSPACE
    with service(*arguments, env=env, cwd=home.path, log=home.path / "log"):
        await_code_location(url)
        page = browser.new_page(base_url=url)
        page.set_default_timeout(120_000)
        page.route(lambda address: not address.startswith(url), lambda route: route.abort())
        page.goto("/runs")  # The application itself loads once.
        page.get_by_text("summarize").first.wait_for()
        for _ in range(2):
            start = time.perf_counter()
            page.goto("/assets/replication?view=partitions")
            page.get_by_text(".base.0001").first.wait_for()
            page.get_by_text("Materialized (").first.wait_for()
            seconds.append(time.perf_counter() - start)
        page.screenshot(path=home.path / "page.png")
        page.close()
    return seconds


def measure(database, folder, homes):
    runs = run_seconds(folder, homes)
    registers, ticks = register_and_tick_seconds(folder, homes)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_CHROMIUM)
        for size, home in homes.items():
            times = [statistics.median(each[size]) for each in (registers, ticks, runs)]
            pages = map(rounded, page_seconds(home, browser)) if size else ["", ""]
            print(f"| {database} | {size:,} | {' | '.join([*map(rounded, times), *pages])} |", flush=True)


def main() -> None:
    print(
        "| Database | Repids | Registering | A tick | A run | The page, first | Again |\n" + "|---" * 7 + "|"
    )
    with tempfile.TemporaryDirectory() as name, running_postgres() as url:
        for database, postgres in (("SQLite", None), ("Postgres", url)):
            folder = Path(name, database)
            measure(database, folder, {size: aged_home(folder, size, postgres) for size in SIZES})


if __name__ == "__main__":
    main()
