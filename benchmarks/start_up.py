"""How long a command takes before its answer, in CPU time of all its processes."""

import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import row
from tests.support.services import ROOT

ROUNDS = 5
PEER = "import pandas, numba"
FIRST_RUNS = {
    "clinic": "queueing",
    "call-centre": "queueing",
    "bikes": "supply_chain",
    "grocer": "supply_chain",
}


def cpu_seconds(*arguments, folder=None):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def copied(example, folder):
    """The example with a model that differs from the ready-made one, so that nothing is compiled yet."""
    fresh, model = shutil.ignore_patterns("__pycache__", ".disco"), Path("models", FIRST_RUNS[example])
    shutil.copytree(ROOT / model, folder / model, ignore=fresh)
    (folder / model / "mark.txt").touch()
    return shutil.copytree(ROOT / "examples" / example, folder / "examples" / example, ignore=fresh)


def run(project, home):
    options = "--replications=2", "--workers=1", f"--home={home}"
    return cpu_seconds("-m", "disco_pipeline.cli", "run", "experiment.yaml", *options, folder=project)


def main():
    for example in FIRST_RUNS:
        with tempfile.TemporaryDirectory() as folder:
            project = copied(example, Path(folder))
            row(
                f"The very first run of {example}",
                "seconds of CPU",
                [run(project, "first")],
                "with compiling",
            )
            if example not in ("clinic", "bikes"):
                continue
            rounds = [(cpu_seconds("-c", PEER), run(project, at), run(project, at)) for at in range(ROUNDS)]
            for column, title in ((1, "in a new home"), (2, "cached")):
                note = f"{sorted(each[column] for each in rounds)[ROUNDS // 2]:.2f} s"
                ratios = [each[column] / each[0] for each in rounds]
                row(f"`disco run` of {example}, {title}", f"CPU time ÷ `{PEER}`", ratios, note)


if __name__ == "__main__":
    main()
