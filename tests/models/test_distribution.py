"""The distribution disco-models, installed as a user would."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.services import ROOT


@pytest.mark.slow
def test_the_installed_plugin_gives_the_digest_of_the_folder(tmp_path):
    source = shutil.copytree(
        ROOT / "models", tmp_path / "source", ignore=shutil.ignore_patterns("__pycache__")
    )
    install = ["pip", "install", "--python", sys.executable, "--no-deps", "--no-build-isolation", "--offline"]
    subprocess.run([sys.executable, "-m", "uv", *install, "--target", tmp_path / "site", source], check=True)

    def digest(model):
        experiment = {"model": model, "scenario": str(ROOT / "examples/bikes/scenario"), "duration": 50}
        (tmp_path / "bikes.yaml").write_text(json.dumps(experiment | {"replications": 1}))
        output = subprocess.check_output(
            [
                shutil.which("disco", path=os.path.dirname(sys.executable)),
                "run",
                "bikes.yaml",
                "--json",
                "--force",
            ],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        )
        return json.loads(output)["replications"][0]["digest"]

    assert digest("supply_chain") == digest(str(ROOT / "models" / "supply_chain"))
