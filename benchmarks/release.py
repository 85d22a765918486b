"""Today's engine beside the last release's, on the same models. Times are CPU time, taken in turns.

The release is built from the git history, unless the argument names a folder where it is built already.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.harness import row
from benchmarks.workloads import phold, phold_successors, python_line
from disco_core.scenario import write_scenario
from tests.support.services import ROOT

RELEASE, ROUNDS = "b71e5a2", 15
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


def main():
    workloads = {
        "PHOLD, Python nodes": (phold("python", phold_successors()), 100),
        "PHOLD, compiled nodes": (phold("compiled", phold_successors()), 500),
        "Line of 50 M/M/1, Python nodes": (python_line(), 5000),
    }
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        release = Path(sys.argv[1]).resolve() if sys.argv[1:] else built_release(Path(name, "release"))
        old, new = (runner(stack, source, name) for source in (release, ROOT))
        for title, (workload, duration) in workloads.items():
            write_scenario(workload.scenario, scenario := tempfile.mkdtemp(dir=name))
            job = str(workload.model.folder), scenario, dict(workload.params or {}), duration
            assert old(job)[1] == new(job)[1]
            orders = [(old, new) if number % 2 else (new, old) for number in range(ROUNDS)]
            rounds = [{side: side(job)[0] for side in order} for order in orders]
            ratios = [seconds[old] / seconds[new] for seconds in rounds]
            row(title, "release 0.1.0", ratios, "CPU time in one process; the same digest")


if __name__ == "__main__":
    main()
