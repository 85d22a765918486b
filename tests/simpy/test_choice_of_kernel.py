"""A worker gives a model the kernel, unless that could give another answer."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import simpy

from disco_core import ModelError, SimPyNode
from tests.simpy.test_monitors import BANK

TOLD = "runs on SimPy itself"
WITNESS = """
def witness():
    bank(until=100)
    print("served by", simpy.Resource.__module__.partition(".")[0])
"""


@pytest.fixture
def outcome(simulate, capfd, tmp_path):
    """The digests, and all that was printed. New workers print where this test can read it."""

    def run(model, **options):
        results = simulate(model, home=tmp_path / "home", jobs=1, **options)
        return [each.digest for each in results.replications], "".join(capfd.readouterr())

    return run


def test_a_worker_uses_the_kernel_and_simpy_itself_gives_the_same_digest_and_cache(outcome, cell):
    witness = cell(BANK + WITNESS).witness
    digests, said = outcome(witness)
    assert said.count("served by disco_core") == 2 and TOLD not in said
    assert outcome(witness, simpy="original") == (digests, "")
    for options in ({"simpy": "original"}, {"backend": "inline"}):
        again, said = outcome(witness, force=True, **options)
        assert again == digests and said.count("served by simpy") == 2 and TOLD not in said
    assert "_now" not in vars(simpy.Environment)


PATCHES = {
    "it patches SimPy": """
def model():
    simpy.Resource.request = lambda self: self._env.timeout(1) and simpy.resources.resource.Request(self)
    bank(until=100)
""",
    "it patches SimPy.": """
def model():
    simpy.events.NORMAL = -5
    bank(until=100)
""",
    "it reads the __dict__ of a Store": """
def model():
    bank(until=100)
    return {"fields": len(vars(simpy.Store(simpy.Environment())))}
""",
    "the class Stocked redefines items": """
class Stocked(simpy.Store):
    items = ()

def model():
    bank(until=100)
    try:
        return {"items": len(Stocked(simpy.Environment()).items)}
    except Exception:
        return {"items": -1}
""",
    "on disco's kernel it fails with": """
def model():
    bank(until=100)
    return {"names": len(simpy.Environment.step.__code__.co_varnames)}
""",
}


SLOWLY_TRIED = [pytest.param(reason, marks=pytest.mark.slow) for reason in list(PATCHES)[2:]]


@pytest.mark.parametrize("reason", [*list(PATCHES)[:2], *SLOWLY_TRIED])
def test_what_the_kernel_cannot_honour_runs_on_simpy_with_one_line(outcome, cell, reason):
    model = cell(BANK + PATCHES[reason]).model
    digests, said = outcome(model, replications=3)
    assert said.count(TOLD) == 1 and reason in said
    assert outcome(model, replications=3, backend="inline", force=True)[0] == digests


def test_a_callers_patch_is_honoured(outcome, cell, monkeypatch):
    main = cell(BANK + "def doubled(self):\n    return 2 * self._capacity")
    plain, _ = outcome(main.bank, params={"until": 100, "clerks": 2})
    monkeypatch.setattr(simpy.Resource, "capacity", property(main.doubled), raising=False)
    digests, said = outcome(main.bank, params={"until": 100, "clerks": 1})
    assert digests == plain and "since it patches SimPy." in said


def test_an_environment_from_the_import_starts_anew_in_each_replication(simulate, tmp_path, capfd):
    (tmp_path / "ticks.py").write_text("import simpy\nenv = simpy.Environment()\n")
    lines = "from ticks import env\ndef model():\n    env.run(env.now + 1)\n    return {'now': env.now}\n"
    (tmp_path / "model.py").write_text(lines)
    results = simulate(f"{tmp_path}/model.py:model", replications=3, jobs=1)
    assert results.by_replication()["now"].tolist() == [1, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize(("version", "reason"), [("4.0.2", "is at 4.0.2"), ("4.1.2", "as it was released")])
def test_another_or_an_edited_simpy_is_not_replaced(outcome, cell, tmp_path, monkeypatch, version, reason):
    copy = shutil.copytree(Path(simpy.__file__).parent, tmp_path / "site-packages" / "simpy")
    record = copy.with_name(f"simpy-{version}.dist-info")
    record.mkdir()
    (record / "METADATA").write_text(f"Name: simpy\nVersion: {version}\n")
    (record / "RECORD").write_text("simpy/__init__.py,,\n")
    with (copy / "core.py").open("a") as file:
        file.write("\nEDITED = 1\n")
    for name in [name for name in list(sys.modules) if name.partition(".")[0] == "simpy"]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.syspath_prepend(copy.parent)
    _, said = outcome(cell(BANK + WITNESS).witness)
    assert reason in said and said.count("served by simpy") == 2


def test_a_models_own_error_shows_its_line_and_blames_no_kernel(outcome, cell, capfd):
    model = cell(BANK + "def model():\n    bank(rate='fast')").model
    with pytest.raises(ModelError, match=r"(?s)random.expovariate\(rate\).*TypeError"):
        outcome(model)
    assert TOLD not in capfd.readouterr().err


def test_a_simpy_node_runs_on_the_kernel(simulate):
    class Clock(SimPyNode):
        def finalize(self):
            self.dlogger.tally("compiled", type(self.env).__module__.startswith("disco_core"))

    assert simulate(Clock, {"vertices": {"key": ["a"]}}, duration=1).summary()["mean"][0] == 1


def test_the_command_line_uses_the_kernel(tmp_path):
    (tmp_path / "bank.py").write_text(BANK + WITNESS)
    (tmp_path / "experiment.yaml").write_text("model: bank.py:witness\nwarmup: none")
    command = [Path(sys.executable).with_name("disco"), "run", "."]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "served by disco_core" in done.stdout + done.stderr and "resource_wait" in done.stdout


@pytest.mark.slow
def test_verify_compares_the_kernel_with_simpy_itself(tmp_path, capfd):
    from disco_pipeline.cli import main

    telltale = "def model():\n    bank(until=9)\n    return {'name': len(simpy.Store.__module__)}"
    (tmp_path / "bank.py").write_text(BANK + telltale)
    (tmp_path / "experiment.yaml").write_text("model: bank.py:model")
    assert main(["verify", str(tmp_path), "--home", str(tmp_path / "home")]) == 1
    said = capfd.readouterr().out
    assert "one worker again: the same" in said and "SimPy itself: first differs in" in said
