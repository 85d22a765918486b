"""What a model leaves in a common library does not reach the next replication."""

import pytest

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
