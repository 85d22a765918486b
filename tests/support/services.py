"""What tests need from the machine: programs, ports, outside data and patience."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared" / "data"


def require(present, apt_package):
    """Skips a test whose service is missing. In CI that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the Debian package {apt_package}")


def conda_program(name, package=None):
    """A program from the path, or else from conda-forge by micromamba. With neither, the test is skipped."""
    prefix = Path(sys.prefix, "programs", package or name)
    if found := shutil.which(name) or shutil.which(name, path=prefix / "bin"):
        return found
    if not shutil.which("micromamba"):
        pytest.skip(f"needs {name}, or micromamba to install it")
    install = ["micromamba", "create", "--yes", "--quiet", "--prefix", prefix, "--override-channels"]
    subprocess.run([*install, "--channel", "conda-forge", package or name], check=True)
    return prefix / "bin" / name


def shared(path):
    """A file or folder of outside data; skips the test where there is none."""
    if not (SHARED / path).exists():
        pytest.skip(f"needs the outside data {path} in ../shared/data")
    return SHARED / path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout_s=60):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(0.02)
    return value
