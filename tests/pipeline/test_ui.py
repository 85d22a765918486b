"""One `disco ui`, with its daemon, as people and sensors use it."""

import os
import shutil
import time
from types import SimpleNamespace

import dagster as dg
import pytest
from playwright.sync_api import sync_playwright

from disco_assets.partitions import range_tags, register
from disco_assets.replication import RunOptions
from disco_core.experiment.api import run_experiment
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_pipeline.instance import open_instance
from disco_pipeline.jobs import simulation_config
from disco_pipeline.watch import SETTLE_S
from tests.support import dagster as support
from tests.support.dagster import (
    PATIENCE_S,
    QUIET_CHROMIUM,
    digests,
    eventually,
    graphql,
    materializations,
    observations,
    runs,
    workers_of,
)
from tests.support.processes import have_ended
from tests.support.projects import write_project, write_shop
from tests.support.services import free_port, require

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def ui(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("ui"), free_port()
    home, url = Home(folder / "home"), f"http://127.0.0.1:{port}"
    # Dropped this early, the daemon works on it while the browser waits.
    dropped = write_project(
        home.path / "inbox", "dropped", replications=3, max_replications=5, precision={"jobs": "1%"}
    )
    dropped.with_name("broken.yaml").write_text("model: [")
    with open_instance(home) as instance:
        arguments = "disco", "ui", "--home", home.path, "--port", port
        with support.service(*arguments, log=folder / "log", cwd=folder) as process:
            support.await_code_location(url)
            yield SimpleNamespace(url=url, instance=instance, home=home, dropped=dropped, pid=process.pid)


@pytest.fixture
def page(ui):
    require(shutil.which("chromium"), "chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_CHROMIUM)
        context = browser.new_context(base_url=ui.url, viewport={"width": 1500, "height": 1800})
        context.set_default_timeout(PATIENCE_S * 1000)
        context.route(lambda url: not url.startswith("http://127.0.0.1:"), lambda route: route.abort())
        yield context.new_page()
        browser.close()


def follow(page, start):
    """Clicks the link that starts so, and returns the page that it opens."""
    with page.context.expect_page() as opened:
        page.locator(f"a[href^='{start}']").last.click()
    return opened.value


def launch(page, config):
    """Uses the Launchpad, and returns the address of the run."""
    page.goto("/locations/disco/jobs/launch/playground")
    page.locator(".CodeMirror", has_text="experiment:").first.wait_for()  # It opens with that line.
    page.get_by_text("No missing config").wait_for()
    page.locator(".CodeMirror").first.click()
    page.keyboard.press("Control+A")
    page.keyboard.insert_text(config)
    page.get_by_text("No missing config").wait_for()
    page.get_by_role("button", name="Launch Run").click()
    page.wait_for_url("**/runs/*")
    return page.url


def expected_digests(file, home):
    return {
        each.repid: each.digest for each in run_experiment(file, home=home, backend="inline").replications
    }


def test_launching_backfilling_and_reading_in_a_browser(ui, page, tmp_path):
    variants = {"a": {}, "b": {"service_mean": 0.6}}
    file = write_project(tmp_path, "web", duration=40, checkpoint_every=25, variants=variants)
    launching = launch(page, f"{{experiment: {file}, params: {{edges.*.weight: 2}}}}")
    eventually(lambda: len(materializations(ui.instance, "replication", "web.")) == 4)

    page.goto("/locations/disco/jobs/simulate")
    page.get_by_role("button", name="Materialize all").click()
    page.get_by_text("Select a partition or create one").click()
    page.get_by_placeholder("Filter partitions").fill("web.")
    for repid in ("web.b.0000", "web.a.0001"):
        page.get_by_text(repid).first.click()
    page.get_by_text("Launch runs to").click()
    page.get_by_role("button", name="Launch backfill").click()
    eventually(ui.instance.get_backfills)

    page.goto(f"/runs/{runs(ui.instance, 'web')[0].run_id}?logs=type:ASSET_OBSERVATION")
    for kind in ("progress", "checkpoint"):
        page.get_by_role("cell", name=kind, exact=True).first.wait_for()
    page.screenshot(path=tmp_path / "run.png")

    eventually(lambda: materializations(ui.instance, "summary", "web"))
    page.goto(launching)
    started = follow(page, "../runs?")
    started.get_by_text(runs(ui.instance, "web")[0].run_id[:8]).first.wait_for()
    started.screenshot(path=tmp_path / "runs.png")
    started.close()
    page.screenshot(path=tmp_path / "launch.png")
    page = follow(page, "../assets/summary?")
    for text in ("significant", "edges.*.weight"):
        page.get_by_text(text).first.wait_for()
    page.screenshot(path=tmp_path / "metadata.png")
    report = follow(page, "http://127.0.0.1:2")
    report.wait_for_load_state()
    assert "web" in report.title() and "edges.*.weight" in report.content()
    report.screenshot(path=tmp_path / "report.png")
    report.close()
    page.get_by_text("Show Markdown").click()
    assert (
        page.locator("img[src^='data:image/svg']").evaluate("img => img.decode().then(() => img.width)") > 0
    )
    page.screenshot(path=tmp_path / "summary.png")

    again = eventually(lambda: materializations(ui.instance, "replication", "web.")[5:])
    assert again[0][0] == "web.a.0001" and again[0][1]["cached"]
    (backfill,) = ui.instance.get_backfills()
    assert len(ui.instance.get_runs(dg.RunsFilter.for_backfill(backfill.backfill_id))) == 1


def test_a_dropped_file_leads_to_a_precise_summary_and_a_touch_to_nothing(ui, tmp_path):
    file = ui.dropped
    ((_, summary),) = eventually(lambda: materializations(ui.instance, "summary", "dropped"))
    assert summary["replications"] == 5
    assert digests(materializations(ui.instance, "replication", "dropped.")) == expected_digests(
        file, tmp_path
    )

    os.utime(file)
    settled_at = time.time() + SETTLE_S
    (sensor,) = (each for each in ui.instance.all_instigator_state() if each.name == "experiment_files")

    def later_ticks():
        ticks = ui.instance.get_ticks(sensor.instigator_origin_id, sensor.selector_id, after=settled_at)
        return [tick for tick in ticks if tick.end_timestamp]

    assert all("broken.yaml" in tick.skip_reason for tick in eventually(later_ticks))
    assert len(runs(ui.instance, "dropped", "launch")) == 1


def test_a_cancelled_run_leaves_no_process_and_its_re_execution_resumes(ui, tmp_path):
    gate = tmp_path / "gate"
    experiment = {"duration": 2000, "replications": 1, "workers": 2, "params": {"nap_s": str(gate)}}
    file = write_project(
        tmp_path, "slow", nodes=support.WAITING_NODES, checkpoint_every="1000s", **experiment
    )
    (repid,) = register(ui.instance, ui.home, load_experiment(file))
    support.launch(ui.url, "simulate", simulation_config(RunOptions(force=True)), range_tags(repid, repid))
    eventually(lambda: observations(ui.instance, "progress", "slow."))

    (run,), workers = runs(ui.instance, "slow"), workers_of(ui.pid)
    processes = [*workers, workers[0].parent()]
    graphql(ui.url, "mutation($id: String!) {terminateRun(runId: $id) {__typename}}", id=run.run_id)
    eventually(lambda: have_ended(processes))
    assert len(workers) == 2 and runs(ui.instance, "slow")[0].status == dg.DagsterRunStatus.CANCELED

    ((_, saved),) = observations(ui.instance, "checkpoint", "slow.")
    gate.touch()
    query = "mutation($p: ReexecutionParams) {launchRunReexecution(reexecutionParams: $p) {__typename}}"
    graphql(ui.url, query, p={"parentRunId": run.run_id, "strategy": "ALL_STEPS"})
    found = eventually(lambda: materializations(ui.instance, "replication", "slow."))
    assert digests(found) == expected_digests(file, tmp_path / "direct")
    assert found[0][1]["resumed_from"] == saved["epoch"] > 0


@pytest.mark.slow
def test_optimising_in_a_browser_with_a_slip_and_a_cancel(ui, page, tmp_path):
    file = write_shop(tmp_path, "shop", demand=4, params={"nap_s": 0.1})
    launch(page, f"{{experiment: {file}, params: {{items.tea.demnd: 6}}}}")
    page.get_by_text("items.tea.demnd").first.wait_for()
    page.screenshot(path=tmp_path / "slip.png")

    launching = launch(page, f"{{experiment: {file}, jobs: 1, params: {{items.tea.demand: 6}}}}")
    eventually(lambda: observations(ui.instance, "best", "shop", asset="optimization"))
    (run,) = runs(ui.instance, "shop", "optimize")
    graphql(ui.url, "mutation($id: String!) {terminateRun(runId: $id) {__typename}}", id=run.run_id)
    eventually(lambda: runs(ui.instance, "shop", "optimize")[0].status == dg.DagsterRunStatus.CANCELED)
    query = "mutation($p: ReexecutionParams) {launchRunReexecution(reexecutionParams: $p) {__typename}}"
    graphql(ui.url, query, p={"parentRunId": run.run_id, "strategy": "ALL_STEPS"})
    eventually(lambda: runs(ui.instance, "shop", "optimize")[-1].is_success)

    page.goto(f"/runs/{runs(ui.instance, 'shop', 'optimize')[-1].run_id}")
    page.get_by_text("limit_short").first.wait_for()
    page.screenshot(path=tmp_path / "search.png")
    page.goto(launching)
    page = follow(page, "../assets/optimization?")
    row = page.locator("tr", has_text="items.tea.stock").last
    assert row.inner_text().split() == ["items.tea.stock", "9", "6"]
    page.screenshot(path=tmp_path / "optimum.png")
    report = follow(page, "http://127.0.0.1:2")
    report.get_by_text("To cut cost from").first.wait_for()
    report.screenshot(path=tmp_path / "report.png")
    entries = ui.instance.all_logs(runs(ui.instance, "shop", "optimize")[-1].run_id)
    assert any("Going on from" in entry.user_message for entry in entries)
