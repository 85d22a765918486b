"""A project of one node that logs one number, with a library and side files around it."""

import json
import os
import subprocess
import sys
import textwrap

from disco_core.experiment import run_experiment

MODEL = "simprocs: [flow]\nnode-types:\n  machine: {class: 'nodes:Machine', distinct-nodes: [key]}\n"
NODES = """\
import json
from pathlib import Path

from disco_core import Node, compiled
{top}
ROOT = Path(__file__).parents[1]


class Machine(Node):
    {decorator}
    def on_events(self, simproc, events):
{body}
"""


class Probe:
    def __init__(self, folder):
        self.folder = folder
        self.write("model/model.yml", MODEL)
        self.write("scenario/vertices.csv", "key,price\nsaw,0\n")
        self.write("library/.keep", "")
        self.experiment()

    def write(self, path, text):
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / path).write_text(text)

    def experiment(self, **keys):
        usual = {"model": "model", "scenario": "scenario", "duration": 10, "replications": 2}
        self.write("probe.yaml", json.dumps(usual | keys))

    def model(self, value, top="", before="", decorator=""):
        """The node tallies `value` as "seen" at each call, after running `before`."""
        body = textwrap.indent(f"{textwrap.dedent(before)}\nself.dlogger.tally('seen', {value})", " " * 8)
        self.write("model/nodes.py", NODES.format(top=textwrap.dedent(top), body=body, decorator=decorator))

    def run(self, home="home", **options):
        return run_experiment(self.folder / "probe.yaml", home=self.folder / home, **options)

    def seen(self, **options):
        """The value of each replication, and whether all were cached."""
        results = self.run(**options)
        assert results.status == "FINISHED", results.replications[0].error
        return [r.metrics["seen"] for r in results.replications], all(r.cached for r in results.replications)

    def disco(self, *arguments, **variables):
        env = os.environ | {"PYTHONPATH": str(self.folder / "library"), **variables}
        command = [sys.executable, "-m", "disco_pipeline.cli", *arguments]
        return subprocess.run(command, cwd=self.folder, env=env, capture_output=True, text=True)
