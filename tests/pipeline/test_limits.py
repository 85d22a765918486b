"""Input beyond the limits is refused by the real command, in a process that has little memory and time."""

import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

from tests.support.models import write_files
from tests.support.projects import write_project

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from disco_pipeline.cli import main
sys.exit(main(sys.argv[1:]))
"""
SUPPLY_CHAIN = Path(__file__).parents[2] / "models/supply_chain"
ALIASES = "params:\n  a0: &a0 [x]\n" + "".join(
    f"  a{level + 1}: &a{level + 1} [{', '.join([f'*a{level}'] * 10)}]\n" for level in range(12)
)


def append(file, text):
    file.write_text(file.read_text() + text)


def aliases_in_the_experiment(folder):
    append(write_project(folder), ALIASES)


def aliases_in_the_model(folder):
    append(write_project(folder).parent / "model/model.yml", ALIASES)


def nesting(folder):
    append(write_project(folder), "params: " + "[" * 100_000)


def inflating_workbook(folder):
    write_project(folder, scenario="book.xlsx")
    openpyxl.Workbook().save(folder / "plain.xlsx")
    with (
        zipfile.ZipFile(folder / "plain.xlsx") as plain,
        zipfile.ZipFile(folder / "book.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
    ):
        for name in plain.namelist():
            with book.open(name, "w") as member:
                member.write(plain.read(name))
                member.writelines([b" " * 2**20] * (400 if name.endswith("sheet1.xml") else 0))


def endless_lead_time(folder):
    write_project(folder, model=str(SUPPLY_CHAIN), scenario="chain")
    stages = "stage,lead_time,demand_mean\nplant,1000000000000,\nshop,1,5\n"
    write_files(folder / "chain", {"stages.csv": stages, "arcs.csv": "supplier,customer\nplant,shop\n"})


def billion_replications(folder):
    write_project(folder, replications=10**9)


def billion_variants(folder):
    write_project(folder, sweep={name: list(range(1000)) for name in ("service_mean", "nap_s", "fail_at")})


REFUSALS = {
    aliases_in_the_experiment: "with its aliases expanded",
    aliases_in_the_model: "with its aliases expanded",
    nesting: "nested more than 32 levels",
    inflating_workbook: "unpacks to",
    endless_lead_time: 'stages.csv, row 2: lead_time is "1000000000000"',
    billion_replications: 'replications is "1000000000"',
    billion_variants: "limit of 1,000 variants",
}


@pytest.mark.parametrize("write", REFUSALS)
def test_oversized_input_is_refused_under_a_memory_cap(tmp_path, monkeypatch, write):
    write(tmp_path)
    monkeypatch.setenv("DISCO_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # Its buffers for each core would count against the cap.
    command = [sys.executable, "-c", CAPPED, "run", "line.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and REFUSALS[write] in done.stderr, done.stderr
