"""A misspelt setting, a full disk and SIGTERM each end in a sentence."""

import errno
import os
import re
import signal
import subprocess
import sys
from importlib import import_module

import pytest

from disco_core import settings
from disco_core.backends.quotas import Quotas
from disco_core.errors import InputError
from disco_core.study.home.home import Home
from disco_pipeline.cli import main, run
from tests.support.projects import write_project
from tests.support.services import ROOT


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("DISCO_STORAGE_URL", "DISCO_STORAGE__URL"),
        ("DISCO_HOEM", "DISCO_HOME"),
        ("disco_job", "DISCO_JOBS"),
        ("DISCO_WORKER__THREAD", "DISCO_WORKER__THREADS"),
        ("DISCO_RATE_STARTS", "DISCO_RATE__STARTS"),
        ("DISCO_CAPACTY__LICENCE", "DISCO_CAPACITY__LICENCE"),
        ("DISCO_QUEUE__DEPTH", "not a setting"),
    ],
)
def test_a_misspelt_setting_is_refused_by_name(name, meant, monkeypatch, capsys, tmp_path):
    monkeypatch.setenv(name, "secret")
    with pytest.raises(InputError, match=f"{name} .*{meant}"):
        Home()
    assert main(["new", str(tmp_path / "project")]) == 2
    said = capsys.readouterr().err
    assert name in said and "secret" not in said


@pytest.mark.parametrize(
    "name", ["DISCO_IMAGE", "DISCO_VERSION", "DISCO_SERVER_PORT_80_TCP", "DISCO_RATE__API"]
)
def test_a_variable_that_is_no_misspelling_is_left_alone(name, monkeypatch, tmp_path):
    monkeypatch.setenv(name, "1/s")
    assert Home(tmp_path).path == tmp_path
    assert set(Quotas.load(["licence"]).rates) <= {"api"}


@pytest.mark.parametrize("name", ["DISCO_RATE__START", "DISCO_RATE__LICENSE", "DISCO_CAPACITY__CPUSS"])
def test_a_misspelt_resource_is_refused_by_name(name, monkeypatch):
    monkeypatch.setenv("DISCO_CAPACITY__LICENCE", "2")
    monkeypatch.setenv(name, "1/min" if "RATE" in name else "1")
    with pytest.raises(InputError, match=f"{name} names no resource"):
        Quotas.load(["licence"])


def test_every_setting_is_known():
    for package, folder in (("disco_core",) * 2, ("disco_pipeline",) * 2, ("disco_assets", "assets")):
        for path in (ROOT / folder).rglob("*.py"):
            if re.search(r"^class .*Settings\):", path.read_text(), re.MULTILINE):
                import_module(".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]))
    classes = settings.EnvironmentSettings.__subclasses__()
    for kind in classes:
        classes += kind.__subclasses__()
        for name, field in kind.model_fields.items():
            variable = field.validation_alias or kind.model_config["env_prefix"] + name
            assert variable.upper().removeprefix(settings.PREFIX) in settings.KNOWN


def test_a_full_disk_that_a_library_reports_in_its_own_way_is_named(monkeypatch, capsys):
    def fail(args):
        raise RuntimeError("no shard") from OSError(errno.ENOSPC, "No space left on device", "/data/shard")

    monkeypatch.setattr(run, "run", fail)
    assert main(["run", "any.yaml"]) == 1
    assert capsys.readouterr().err.startswith("Cannot write /data/shard: No space left on device.")


def test_sigterm_is_named_whatever_a_library_makes_of_it(monkeypatch, capsys):
    def fail(args):
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None

    monkeypatch.setattr(run, "run", fail)
    assert main(["run", "any.yaml"]) == 128 + signal.SIGTERM
    assert "SIGTERM" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("room_kb", [8, 120, 400])
@pytest.mark.parametrize("command", ["run", "materialize"])
def test_on_a_disk_that_fills_up_a_command_names_the_path_and_the_cause(command, room_kb, tmp_path):
    if subprocess.run(["sh", "-c", "unshare -rm true"], capture_output=True).returncode:
        pytest.skip("this machine cannot mount a small disk")
    file = write_project(tmp_path, duration=3000, params={"record": True})
    (tmp_path / "disk").mkdir()
    script = f'mount -t tmpfs -o size={room_kb}k none disk && exec "$@"'
    disco = [sys.executable, "-m", "disco_pipeline.cli", command, file, "--home", "disk/home"]
    ended = subprocess.run(
        ["unshare", "-rm", "sh", "-c", script, "sh", *disco], cwd=tmp_path, capture_output=True, text=True
    )
    assert ended.returncode == 1
    assert "Traceback" not in ended.stderr and "Errno" not in ended.stderr, ended.stderr
    assert "disk/home" in ended.stderr, ended.stderr
    assert re.search(f"{os.strerror(errno.ENOSPC)}|disk is full|disk I/O error", ended.stderr), ended.stderr
