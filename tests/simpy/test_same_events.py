"""The kernel against SimPy itself."""

import gc
import os
import subprocess
import sys
import tarfile
import traceback
import weakref
from typing import TypeVar

import pytest
import simpy as original
import simpy.util

from disco_core import simpy as kernel
from disco_core.simpy.modules import TESTED_VERSION
from disco_core.simpy.plain import Unsupported, unsupported_uses
from tests.support.simpy_programs import Program


@pytest.fixture(autouse=True)
def no_collection():
    """A collected process leaves its queues, at a moment that depends on how much has been allocated."""
    gc.disable()
    yield
    gc.enable()
    unsupported_uses.clear()


@pytest.mark.parametrize("seeds", [range(300), pytest.param(range(300, 5000), marks=pytest.mark.slow)])
def test_random_programs_leave_the_same_trace(seeds):
    lines = 0
    for seed in seeds:
        expected = Program(original, seed).run()
        assert Program(kernel, seed).run() == expected, f"seed {seed}"
        lines += len(expected)
        gc.collect(0)
    assert lines > 80 * len(seeds)


def test_the_installed_simpy_is_the_one_that_the_kernel_claims_to_match():
    assert original.__version__ == TESTED_VERSION


def test_every_class_and_function_of_simpy_is_in_its_place_with_its_members():
    for name in [name for name in list(sys.modules) if name.startswith("simpy.")]:
        ours = sys.modules[f"disco_core.{name}"]
        for key, value in vars(sys.modules[name]).items():
            if isinstance(value, TypeVar):
                continue
            if getattr(value, "__module__", "").startswith("simpy") and key[0] != "_":
                members = {
                    each for each in vars(value) if not each.startswith(("__", "_abc", "_is_protocol"))
                }
                assert key == "RealtimeEnvironment" or members <= set(dir(getattr(ours, key))), key


def test_a_failure_shows_the_models_own_lines_and_none_of_the_kernels():
    def careless(env):
        yield env.timeout(1)
        raise KeyError("lost")

    env = kernel.Environment()
    env.process(careless(env))
    with pytest.raises(KeyError) as raised:
        env.run()
    lines = traceback.extract_tb(raised.value.__cause__.__traceback__)
    assert [line.line for line in lines] == ['raise KeyError("lost")']


def test_an_environment_with_events_left_is_freed():
    def endless(env, store):
        while True:
            yield env.timeout(1) | store.get()

    env = kernel.Environment()
    env.process(endless(env, kernel.Store(env))).me = env
    env.run(5)
    gone = weakref.ref(env)
    del env
    gc.collect()
    assert gone() is None


def test_a_long_chain_of_events_is_freed_without_a_crash():
    env, event = kernel.Environment(), None
    for _ in range(200_000):
        event = env.timeout(0, event)
    env.run()
    last = weakref.ref(event)
    del event
    assert last() is None


def test_a_subclass_that_hides_a_field_is_refused():
    class Stocked(kernel.Store):
        items = ()

    with pytest.raises(Unsupported, match="Stocked redefines items"):
        Stocked(kernel.Environment())
    with pytest.raises(Unsupported, match="joins two"):
        type("Both", (kernel.Resource, kernel.Store), {})(kernel.Environment())


def test_the_kernel_needs_no_simpy():
    script = "import sys; sys.modules['simpy'] = None; from disco_core.simpy.resources.store import Store"
    subprocess.run([sys.executable, "-c", script], check=True)


STAND_IN = """
import sys
from disco_core.simpy.modules import lay_out, new_module
sys.modules.update(lay_out(new_module("simpy", is_package=True)))
"""


@pytest.mark.slow
def test_simpys_own_tests_pass(tmp_path):
    download = ["download", "--no-deps", "--no-binary=simpy", f"simpy=={TESTED_VERSION}"]
    subprocess.run([sys.executable, "-m", "pip", *download], cwd=tmp_path, check=True)
    with tarfile.open(tmp_path / f"simpy-{TESTED_VERSION}.tar.gz") as package:
        package.extractall(tmp_path, filter="data")
    (tmp_path / "stand_in.py").write_text(STAND_IN)
    # Left out: real time, the version, timings, and the text of tracebacks through SimPy's files.
    left_out = "not test_rt and not test_version and not test_benchmark and not test_exception_chaining"
    options = ["-p", "stand_in", "-c", os.devnull, "-q", "-k", left_out]
    tests = tmp_path / f"simpy-{TESTED_VERSION}" / "tests"
    command = [sys.executable, "-m", "pytest", *options, str(tests)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]
    assert int(done.stdout.splitlines()[-1].split()[0]) > 100
