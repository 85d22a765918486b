"""What a model leaves in a common library does not reach the next replication."""

import logging
import threading

import pandas as pd
import pytest

import disco_core
from disco_core.errors import InputError
from tests.support.packages import install

LEAVINGS = {
    "a logging handler": (
        "import logging",
        "logging.getLogger('shop').addHandler(logging.NullHandler())",
        "len(logging.getLogger('shop').handlers)",
    ),
    "a line in a figure": (
        "import matplotlib; matplotlib.use('Agg'); import matplotlib.pyplot as plt",
        "plt.plot([1, 2])",
        "len(plt.gca().lines)",
    ),
}


@pytest.mark.parametrize("leaving", LEAVINGS)
def test_each_replication_finds_only_its_own(simulate, cell, leaving):
    top, change, count = LEAVINGS[leaving]
    model = cell(f"{top}\ndef model():\n {change}\n return {{'x': {count}}}").model
    assert [each.metrics["x"] for each in simulate(model, replications=4, jobs=1).replications] == [1] * 4


def test_a_loaded_package_may_hold_a_proxy_whose_class_names_no_module(simulate, cell, tmp_path, monkeypatch):
    source = "class Proxy:\n __module__ = property(lambda self: 'any')\nPROXY = Proxy()"
    monkeypatch.syspath_prepend(install(tmp_path, "proxies", source))
    model = cell("import proxies\ndef model(): return {'x': 1}").model
    assert simulate(model, replications=1).replications[0].metrics["x"] == 1


def test_a_files_function_may_call_a_cached_helper(simulate, tmp_path):
    source = "import functools, random\n@functools.cache\ndef demand(): return random.random()\n"
    (tmp_path / "shop.py").write_text(f"{source}def shop(): return {{'x': demand(), 'y': demand()}}")
    replications = simulate(f"{tmp_path}/shop.py:shop", replications=5, jobs=1).replications
    assert len({each.metrics["x"] for each in replications}) == 5
    assert all(each.metrics["x"] == each.metrics["y"] for each in replications)


def test_a_function_that_cannot_be_copied_keeps_an_edited_module(simulate, cell, probe, tmp_path):
    file = tmp_path / "library/edited.py"
    file.parent.mkdir(exist_ok=True)
    file.write_text("RATE = 2")
    source = "import edited, threading\nLOCK = threading.Lock()\nedited.RATE = 3\n"
    model = cell(f"{source}def model():\n from edited import RATE\n with LOCK: return {{'x': RATE}}").model
    file.write_text("RATE = 4")
    assert simulate(model, replications=1).replications[0].metrics == model() == {"x": 3}


def test_handlers_that_only_write_out_leave_a_result_current(simulate, cell, monkeypatch):
    model = cell("import logging\ndef model(): return {'x': logging.getLogger('desk').info('') or 1}").model
    assert not simulate(model, replications=1).replications[0].cached
    monkeypatch.setattr(logging.getLogger("desk"), "handlers", [logging.StreamHandler()])
    assert simulate(model, replications=1).replications[0].cached
    asks = cell("def asks(): return {'x': len(logging.getLogger('desk').handlers)}").asks
    assert simulate(asks, replications=1).replications[0].metrics == {"x": 1}


def test_a_handler_that_cannot_be_sent_is_refused_by_its_logger(simulate, cell, monkeypatch):
    main = cell("import logging\nclass Pager(logging.Handler): pass\ndef f(): return {'x': logging.INFO}")
    handler = main.Pager()
    handler.line = threading.Lock()
    monkeypatch.setattr(logging.getLogger("desk"), "handlers", [handler])
    with pytest.raises(InputError, match='The logger "desk"'):
        simulate(main.f, backend="process")


def test_state_that_no_guard_sees_is_found_by_running_again(cell, tmp_path, capsys):
    text = """
import numpy as np, pandas as pd
def model():
    np.set_printoptions(precision=np.get_printoptions()["precision"] + 1)
    return {"digits": np.get_printoptions()["precision"], "rows": pd.DataFrame({"a": [1]})}
"""
    results = disco_core.simulate(cell(text).model, replications=6, jobs=1, home=tmp_path)
    assert [each.metrics["digits"] for each in results.replications] == [9] * 6
    assert "now gets a new process" in capsys.readouterr().err
    assert len(list(tmp_path.glob("store/rows/*/*"))) == 6


def test_the_rows_of_a_design_are_run_again_too(cell, tmp_path):
    text = "import sys\ndef f(k):\n sys.calls = getattr(sys, 'calls', 0) + 1\n return {'x': k * sys.calls}"
    design = pd.DataFrame({"k": [1, 2, 3]})
    results = disco_core.simulate(cell(text).f, design=design, replications=2, jobs=1, home=tmp_path)
    assert sorted(each.metrics["x"] for each in results.replications) == [1, 1, 2, 2, 3, 3]


def test_a_model_that_reads_the_clock_keeps_its_process_and_prints_once(cell, tmp_path, capfd):
    model = cell(
        "import os, time\ndef f(): return {'at': print('once') or time.time(), 'pid': os.getpid()}"
    ).f
    results = disco_core.simulate(model, replications=6, jobs=1, home=tmp_path)
    assert len({each.metrics["pid"] for each in results.replications}) == 1
    assert capfd.readouterr().out.count("once") == 6


def test_a_patched_simpy_is_measured_alike_in_a_worker_and_in_the_caller(simulate, cell, monkeypatch):
    main = cell("""
import simpy
class Desk(simpy.Resource): pass
def model():
    env = simpy.Environment()
    desk = simpy.Resource(env, 2)
    desk.request()
    env.run(1)
""")
    monkeypatch.setattr(main.simpy, "Resource", main.Desk)
    for backend in ("process", "inline"):
        [replication] = simulate(main.model, replications=1, backend=backend, force=True).replications
        assert replication.metrics["resource_utilisation"] == 0.5
