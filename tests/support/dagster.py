"""Real Dagster processes, and reading what they logged."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import dagster as dg
import psutil

from tests.support.projects import NODES
from tests.support.services import wait_until

BIN = Path(sys.executable).parent
ENV = {name: value for name, value in os.environ.items() if not name.startswith(("DISCO_", "DAGSTER_"))}
ENV["DAGSTER_GRPC_TIMEOUT_SECONDS"] = "240"  # On a loaded machine, a run can take over a minute to start.

GATED_NODES = NODES.replace("import time", "import os\nimport time").replace(
    "time.sleep(self.nap_s)", "time.sleep(0.1 if os.path.exists(self.nap_s) else 0)"
)
"""A model that crawls while the file named by its param `nap_s` exists, with the same results."""

WAITING_NODES = GATED_NODES.replace("if os.path.exists", "if not os.path.exists")
"""It crawls until that file appears. A file that goes is a changed input, after which nothing resumes."""


PATIENCE_S = 240
QUIET_CHROMIUM = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET_CHROMIUM += ["--disable-component-update", "--disable-sync"]


def eventually(condition, patience_s=PATIENCE_S, pause_s=0.3):
    """As `wait_until`, with pauses: Dagster's queries would take a core from the processes under test."""
    return wait_until(lambda: condition() or time.sleep(pause_s), patience_s)


def command(*arguments, env=ENV, **options):
    """Starts a program of this Python's, with its output captured."""
    program, *rest = map(str, arguments)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen([BIN / program, *rest], env=env, text=True, **options)


def finish(process, status=0):
    """The standard output and error of a process that ends with `status`."""
    out, err = process.communicate()
    assert process.returncode == status, err
    return out, err


@contextlib.contextmanager
def service(*arguments, log, **options):
    """Runs a server for the block, and then ends it with all that it has started."""
    with log.open("a") as file:
        process = command(*arguments, stdout=file, stderr=file, start_new_session=True, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.send_signal(signal.SIGKILL)
        process.wait()


def workers_of(pid):
    """The disco workers below a process."""
    workers = []
    for child in psutil.Process(pid).children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            workers += [child] if "pool.process" in " ".join(child.cmdline()) else []
    return workers


def fetch(request):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return response.read()


def graphql(url, query, **variables):
    body = json.dumps({"query": query, "variables": variables}).encode()
    request = urllib.request.Request(f"{url}/graphql", body, {"Content-Type": "application/json"})
    (answer,) = json.loads(fetch(request))["data"].values()
    return answer


def await_code_location(url):
    def is_loaded():
        with contextlib.suppress(OSError):
            return graphql(url, "{repositoriesOrError {... on RepositoryConnection {nodes {name}}}}")["nodes"]

    eventually(is_loaded)


def launch(url, job, config, tags=None):
    """Starts a job as the launchpad does."""
    selector = {"repositoryLocationName": "disco", "repositoryName": "__repository__", "jobName": job}
    query = "mutation($p: ExecutionParams!) {launchRun(executionParams: $p) {__typename}}"
    metadata = {"tags": [{"key": key, "value": value} for key, value in (tags or {}).items()]}
    answer = graphql(
        url, query, p={"selector": selector, "runConfigData": config, "executionMetadata": metadata}
    )
    assert answer["__typename"] == "LaunchRunSuccess"


def runs(instance, experiment, job="simulate"):
    """An experiment's runs of a job, oldest first."""
    return instance.get_runs(dg.RunsFilter(job_name=job, tags={"disco/experiment": experiment}))[::-1]


def materializations(instance, asset, prefix=""):
    """Pairs of a partition and its metadata, oldest first."""
    records = instance.fetch_materializations(
        dg.AssetKey(asset.split("/")), limit=10_000, ascending=True
    ).records
    return _pairs((record.asset_materialization for record in records), prefix)


def observations(instance, kind, prefix="", asset="replication"):
    """As `materializations`, for the replications' progress, checkpoints or resumes."""
    records = instance.fetch_observations(dg.AssetKey(asset.split("/")), limit=10_000, ascending=True).records
    pairs = _pairs((record.asset_observation for record in records), prefix)
    return [(repid, metadata) for repid, metadata in pairs if metadata["kind"] == kind]


def checks(instance, run):
    """Whether each check of a run passed, by name."""
    return {each.check_name: each.passed for each in _evaluations(instance, run)}


def failed_checks(instance, run):
    """What each check that failed in a run says, by name."""
    return {each.check_name: each.description for each in _evaluations(instance, run) if not each.passed}


def _evaluations(instance, run):
    entries = instance.all_logs(run.run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    return [entry.dagster_event.event_specific_data for entry in entries]


def digests(pairs):
    return {repid: metadata["digest"] for repid, metadata in pairs}


def unwrapped(text):
    """Metadata that was set in short lines, on one."""
    return " ".join(text.split())


def _pairs(events, prefix):
    return [
        (event.partition, {name: entry.value for name, entry in event.metadata.items()})
        for event in events
        if (event.partition or "").startswith(prefix)
    ]
