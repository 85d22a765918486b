"""Today's engine beside the last release's, on the same models. Times are CPU time, taken in turns.

The release is built from the git history, unless the argument names a folder where it is built already.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

from benchmarks.harness import row
from benchmarks.workloads import ARRIVAL_RATE, STATIONS, phold, phold_successors, python_line
from disco_core.scenario import write_scenario
from tests.support.services import ROOT

RELEASE, ROUNDS = "b71e5a2", 9
# It uses only what both offer. Each line that it reads is one replication.
RUNNER = """
import ast, sys, time
from disco_core import TestRun
for line in sys.stdin:
    model, scenario, params, duration = ast.literal_eval(line)
    run, began = TestRun(model, scenario, params, duration=duration), time.process_time()
    digest = run.finish().digest
    print(time.process_time() - began, digest, flush=True)
"""


def built_release(folder):
    folder.mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    build = [sys.executable, "setup.py", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, check=True, capture_output=True)
    return folder


def runner(stack, source, folder):
    """A function that runs a job on the engine in `source`, and returns its seconds and its digest."""
    cache = tempfile.mkdtemp(dir=folder)
    variables = {"PYTHONPATH": str(source), "XDG_CACHE_HOME": cache, "PYTHONHASHSEED": "0"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    child = subprocess.Popen([sys.executable, "-c", RUNNER], cwd=folder, env=os.environ | variables, **pipes)
    stack.enter_context(child)

    def run(job):
        print(job, file=child.stdin, flush=True)
        seconds, digest = child.stdout.readline().split()
        return float(seconds), digest

    return run


def line_tables(folder, servers, rework):
    """50 stations at 80% load. With rework, a share of the jobs at each goes back a station."""
    folder.mkdir()
    keys = [f"s{number:02}" for number in range(STATIONS)]
    rate = ARRIVAL_RATE * (1 - 2 * rework)
    stations = [f"{key},{servers},{servers},{rate if key == keys[0] else 0}" for key in keys]
    routes = [f"{one},{other},{1 - rework}" for one, other in pairwise(keys)]
    routes += [f"{other},{one},{rework}" for one, other in pairwise(keys) if rework]
    (folder / "stations.csv").write_text("\n".join(["station,servers,service_mean,arrival_rate", *stations]))
    (folder / "routes.csv").write_text("\n".join(["source,target,probability", *routes]))
    return str(folder)


def jobs(folder):
    """Each row's title, and the job for the engine in a source folder, with its own ready-made models."""
    for title, workload, duration in (
        ("PHOLD, Python nodes", phold("python", phold_successors()), 100),
        ("PHOLD, compiled nodes", phold("compiled", phold_successors()), 500),
        ("PHOLD, compiled nodes, very uneven delays", phold("uneven", phold_successors()), 10_000),
        ("PHOLD, compiled nodes, 100,000 sites", phold("compiled", phold_successors(100_000)), 12),
        ("Line of 50 M/M/1, Python nodes", python_line(), 5000),
    ):
        write_scenario(workload.scenario, scenario := tempfile.mkdtemp(dir=folder))
        job = str(workload.model.folder), scenario, dict(workload.params or {}), duration
        yield title, lambda source, job=job: job
    for title, servers, rework in (("Line of 50 M/M/1", 1, 0), ("Line of 50 M/M/4 with 10% rework", 4, 0.1)):
        rest = line_tables(Path(folder, f"line-{servers}"), servers, rework), {}, 30_000
        yield f"{title}, the queueing model", lambda source, rest=rest: (f"{source}/models/queueing", *rest)


def main():
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        release = Path(sys.argv[1]).resolve() if sys.argv[1:] else built_release(Path(name, "release"))
        runners = {source: runner(stack, source, name) for source in (release, ROOT)}
        for title, job in jobs(name):
            assert len({run(job(source))[1] for source, run in runners.items()}) == 1
            ratios = []
            for number in range(3 if "100,000" in title else ROUNDS):
                order = reversed(runners) if number % 2 else runners
                seconds = {source: runners[source](job(source))[0] for source in order}
                ratios.append(seconds[release] / seconds[ROOT])
            row(title, "release 0.1.0", ratios, "CPU time in one process; the same digest")


if __name__ == "__main__":
    main()
