"""Published SimPy models, installed outside the project and left as they are. Each has a caller here."""

import contextlib
import io
import os
import random
import runpy
import subprocess
import sys
import tarfile
from pathlib import Path

FOLDER = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "disco-benchmarks")
PACKAGES = ["treat-sim==3.0.0", "sim-tools==1.3.0", "ns.py==0.4.3", "plotly", "narwhals"]
REPOSITORIES = {
    "TL-System/ns.py": "b50c08a157769c32d9d273e59a4df4d937c67444",
    "pythonhealthdatascience/intro-open-sim": "ce596936799661601f40134741db75e0d7327002",
    "pythonhealthdatascience/llm_simpy": "d4f23394353b3745c6a87ca5e8e86d28f59c83fe",
    "pythonhealthdatascience/pydesrap_mms": "d0f6bd4c1c6e02d91e076661e91aa7691b3c688b",
}
IMPORTABLE = ["site-packages", "intro-open-sim/content", "llm_simpy/notebooks/03_stroke", "pydesrap_mms"]


def install():
    """Fetches what is not there yet, and makes it importable. It needs git, and disco's `dev` group."""
    FOLDER.mkdir(parents=True, exist_ok=True)

    def run(*command):
        subprocess.run(command, cwd=FOLDER, check=True, stdout=sys.stderr)

    pip = sys.executable, "-m", "pip", "-q"
    if not (FOLDER / "site-packages").exists():
        run(*pip, "install", "--no-deps", "--target=site-packages", *PACKAGES)
    if not (FOLDER / "simpy-4.1.2").exists():
        run(*pip, "download", "--no-deps", "--no-binary=simpy", "simpy==4.1.2")
        with tarfile.open(FOLDER / "simpy-4.1.2.tar.gz") as package:
            package.extractall(FOLDER, filter="data")
    for repository, commit in REPOSITORIES.items():
        name = repository.partition("/")[2]
        if not (FOLDER / name).exists():
            run("git", "clone", "-q", "--no-checkout", f"https://github.com/{repository}", name)
            run("git", "-C", name, "checkout", "-q", commit)
    sys.path += [str(FOLDER / each) for each in IMPORTABLE]


def run_script(path):
    with contextlib.redirect_stdout(io.StringIO()):
        return runpy.run_path(str(FOLDER / path))


def treatment_centre(repno):
    from treat_sim.model import Scenario, single_run

    return single_run(Scenario(), random_no_set=repno).iloc[0].to_dict()


def urgent_care_calls(repno):
    from basic_model import Experiment, single_run

    return single_run(Experiment(), rep=repno)


def stroke_pathway(repno):
    from stroke_rehab_model import Experiment, single_run

    experiment = Experiment()
    experiment.setup_streams(repno)
    return {"delayed": single_run(experiment)["prob_delay_asu"][-1]}


def nurse_visits(repno):
    from simulation import Param, Runner

    figures = Runner(Param()).run_single(repno)["run"]
    return {name: figures[name] for name in ("mean_q_time_nurse", "mean_nurse_utilisation_tw")}


def fat_tree(repno):
    random.seed(repno)
    flows = run_script("ns.py/examples/fattree.py")["all_flows"]
    return {"waited": sum(sum(flow.pkt_sink.waits[number]) for number, flow in flows.items())}


def machine_shop(repno):
    machines = run_script("simpy-4.1.2/docs/examples/code/machine_shop.py")["machines"]
    return {"parts": sum(machine.parts_made for machine in machines)}


MODELS = {
    "treat-sim's treatment centre": (treatment_centre, 150),
    "intro-open-sim's urgent care calls": (urgent_care_calls, 150),
    "llm_simpy's stroke pathway": (stroke_pathway, 30),
    "pydesrap's nurse visits": (nurse_visits, 8),
    "ns.py's fat tree": (fat_tree, 1),
    "SimPy's machine shop": (machine_shop, 20),
}
"""Each with as many replications as take SimPy two seconds or more."""
