"""The example notebook, and an interrupt, in a real kernel."""

import os

import nbformat
import psutil
from nbclient import NotebookClient

from tests.support.processes import have_ended
from tests.support.services import ROOT, wait_until

# What Jupyter's stop button does, once a worker is in the call.
INTERRUPTED = """
import os, signal, threading, time
def hang(kernel):
    os.kill(kernel, signal.SIGINT)
    time.sleep(600)
try:
    simulate(hang, params={"kernel": os.getpid()})
except KeyboardInterrupt:
    print("stopped")
"""
FAILING = "def broken():\n    return 1 / 0\nsimulate(broken)"
WORKER = "print(int(simulate(lambda: {'pid': os.getpid()}).estimates[0].mean))"


def test_the_example_runs_and_its_kernel_survives_an_interrupt_and_an_error(tmp_path):
    notebook = nbformat.read(ROOT / "examples/notebook/bank.ipynb", 4)
    example = len(notebook.cells)
    notebook.cells += map(nbformat.v4.new_code_cell, (INTERRUPTED, FAILING, WORKER))
    client = NotebookClient(notebook, timeout=120, allow_errors=True)
    client.execute(cwd=tmp_path, env=os.environ | {"IPYTHONDIR": str(tmp_path / "ipython")})

    outputs = [cell.get("outputs", []) for cell in notebook.cells]
    assert [each for cell in outputs[:example] for each in cell if each.output_type == "error"] == []
    bar, table = (each.data["text/html"] for each in outputs[3] if "data" in each)
    assert "60/60 replications" in bar and "<table" in table
    assert "<svg" in outputs[4][0].data["image/svg+xml"]
    assert outputs[-3][-1].text == "stopped\n"
    assert outputs[-2][-1].ename == "ModelError" and "return 1 / 0" in outputs[-2][-1].evalue
    worker = next(int(each.text) for each in outputs[-1] if each.get("name") == "stdout")
    wait_until(lambda: not psutil.pid_exists(worker) or have_ended([psutil.Process(worker)]))
