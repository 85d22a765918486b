"""A result is served only while all that it depends on is as it was."""

import json
import random
import shutil
import sqlite3
import sys
import threading
from contextlib import closing, suppress

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from msgspec.structs import replace

from disco_core import InputError, Node
from disco_core.backends.local import ProcessBackend, ThreadBackend
from disco_core.errors import Stopped
from disco_core.experiment import Listener, load_results
from disco_core.model import load_model
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.cases import Sink
from tests.support.probes import MODEL, Probe
from tests.support.projects import write_project


class Told(Listener, list):
    def __bool__(self):
        return True

    def notice(self, repid, notice):
        self.append(notice.message)


def write_text(path):
    return lambda probe, price: probe.write(path, str(price))


def write_module(path):
    return lambda probe, price: probe.write(path, f"PRICE = {price}")


def write_parquet(probe, price):
    pq.write_table(pa.table({"price": [price]}), probe.folder / "prices.parquet")


def write_database(probe, price):
    with closing(sqlite3.connect(probe.folder / "prices.db")) as database:
        database.execute(f"pragma user_version = {price}")


def write_files(probe, price):
    for number in range(price):
        probe.write(f"orders/{number}.txt", "")


def write_chain(probe, price):
    probe.write("library/shop/__init__.py", "from .rates import PRICE")
    probe.write("library/shop/rates.py", f"PRICE = {price}")


CACHING = "import functools\nprice = functools.cache(lambda: float((ROOT / 'p.txt').read_text()))"
WAYS = {
    "a file beside the model": (write_text("p.txt"), "float((ROOT / 'p.txt').read_text())", ""),
    "a file by a relative path": (write_text("p.txt"), "float(open('p.txt').read())", ""),
    "a file read on import": (write_text("p.txt"), "PRICE", "PRICE = float(open('p.txt').read())"),
    "a file that only the first replication reads": (write_text("p.txt"), "price()", CACHING),
    "a note in the model's folder": (write_text("model/p.md"), "float(open('model/p.md').read())", ""),
    "a file read by NumPy": (write_text("p.txt"), "float(np.loadtxt('p.txt'))", "import numpy as np"),
    "a file read by Arrow": (
        write_parquet,
        "pq.read_table('prices.parquet')[0][0].as_py()",
        "import pyarrow.parquet as pq",
    ),
    "an SQLite file": (
        write_database,
        "sqlite3.connect('prices.db').execute('pragma user_version').fetchone()[0]",
        "import sqlite3",
    ),
    "a folder's listing": (write_files, "len(list((ROOT / 'orders').glob('*.txt')))", ""),
    "a module": (write_module("library/tariffs.py"), "PRICE", "from tariffs import PRICE"),
    "a module of a module": (write_chain, "shop.PRICE", "import shop"),
    "a module by a computed name": (
        write_module("library/tariffs.py"),
        "importlib.import_module('tar' + 'iffs').PRICE",
        "import importlib",
    ),
    "a module on a path that the model adds": (
        write_module("other/rates.py"),
        "rates.PRICE",
        "import sys\nsys.path.append(str(Path(__file__).parents[1] / 'other'))\nimport rates",
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_to_what_the_model_reads_gives_the_new_answer(probe, way):
    write, value, top = WAYS[way]
    probe.model(value, top)
    write(probe, 5)
    with ThreadBackend(Home(probe.folder / "home")) as warm:
        assert probe.seen(backend=warm, jobs=1) == ([5, 5], False)
        assert probe.seen(backend=warm, jobs=1) == ([5, 5], True)
        write(probe, 7)
        assert "stale" in load_results("probe", probe.folder / "home").warnings[0]
        assert probe.seen(backend=warm, jobs=1, listener=(told := Told())) == ([7, 7], False)
    assert len(told) == 1 and told[0].startswith("Computing again, since ")
    assert not any("stale" in warning for warning in load_results("probe", probe.folder / "home").warnings)


def test_a_file_that_was_missing_counts_once_it_exists(probe):
    probe.model(
        "price", before="try:\n    price = float(open('p.txt').read())\nexcept OSError:\n    price = 5"
    )
    assert probe.seen(backend="inline") == ([5, 5], False)
    probe.write("p.txt", "7")
    assert probe.seen(backend="inline") == ([7, 7], False)


def test_a_path_that_a_worker_found_missing_counts_once_it_exists(probe):
    probe.model("5 + (ROOT / 'extra').exists() + os.path.isfile('more')", "import os")
    with ProcessBackend(Home(probe.folder / "home")) as warm:
        assert probe.seen(backend=warm, jobs=1) == ([5, 5], False)
        assert probe.seen(backend=warm, jobs=1) == ([5, 5], True)
        probe.write("extra/file", "")
        assert probe.seen(backend=warm, jobs=1) == ([6, 6], False)
        probe.write("more", "1")
        assert probe.seen(backend=warm, jobs=1) == ([7, 7], False)


def test_what_the_model_writes_itself_is_no_input(probe):
    probe.model("float(open('out.txt').read())", before="Path('out.txt').write_text('5')")
    probe.seen(backend="inline")
    probe.write("out.txt", "7")
    assert probe.seen(backend="inline") == ([5, 5], True)


def test_a_copy_of_the_project_does_not_get_the_results_of_the_originals_side_file(probe):
    probe.model("float((ROOT / 'p.txt').read_text())")
    probe.write("p.txt", "5")
    probe.seen(backend="inline")
    copy = Probe(probe.folder / "copy")
    shutil.copy(probe.folder / "model/nodes.py", copy.folder / "model")
    copy.write("p.txt", "7")
    assert copy.seen(backend="inline", home="../home") == ([7, 7], False)


def test_warm_processes_follow_a_module_a_package_and_compiled_constants(probe):
    def install(version, price):
        for old in (probe.folder / "library").glob("*.dist-info"):
            shutil.rmtree(old)
        probe.write(
            f"library/vendor_rates-{version}.dist-info/METADATA", f"Name: vendor-rates\nVersion: {version}"
        )
        probe.write(f"library/vendor_rates-{version}.dist-info/RECORD", "vendor.py,,")
        probe.write("library/vendor.py", f"RATE = {price}")

    probe.model("PRICE + RATE", "from tariffs import PRICE\nfrom vendor import RATE", decorator="@compiled")
    probe.write("library/tariffs.py", "PRICE = 5.0")
    install("1.0", 10.0)
    with ProcessBackend(Home(probe.folder / "home")) as warm:
        assert probe.seen(backend=warm, jobs=1) == ([15, 15], False)
        probe.write("library/tariffs.py", "PRICE = 7.0")
        assert probe.seen(backend=warm, jobs=1) == ([17, 17], False)
        install("1.1", 200.0)
        assert probe.seen(backend=warm, jobs=1, listener=(told := Told())) == ([207, 207], False)
    assert told == ["Computing again, since the package vendor_rates was 1.0 and is 1.1."]


def test_a_scenario_is_read_again_when_its_reader_would_give_another(probe):
    reader = (
        "from tariffs import PRICE\nread = lambda source: {'vertices': {'key': ['saw'], 'price': [PRICE]}}"
    )
    probe.model("self.data['price'][0]", reader)
    probe.write("model/model.yml", MODEL + "scenario-reader: nodes:read")
    for price in (5, 7):
        probe.write("library/tariffs.py", f"PRICE = {price}")
        assert probe.seen(backend="inline") == ([price, price], False)


def test_a_class_that_is_defined_again_in_main_is_the_one_that_runs(probe, monkeypatch):
    probe.write("model/model.yml", MODEL.replace("nodes:M", "__main__:M"))
    for price, is_cached in ((5, False), (5, True), (7, False)):
        cell = {"__name__": "__main__", "Node": Node}
        exec(f"class Machine(Node):\n def on_events(self, *_): self.dlogger.tally('seen', {price})", cell)
        monkeypatch.setattr(sys.modules["__main__"], "Machine", cell["Machine"], raising=False)
        assert probe.seen(backend="inline") == ([price, price], is_cached)


def test_a_model_that_is_edited_while_it_runs_stores_no_mix(probe):
    class Editor(Listener):
        def started(self, repid):
            if repid.endswith("1"):
                probe.write("model/p.txt", "7")

    probe.model("float(Path(__file__).with_name('p.txt').read_text())", "import time", "time.sleep(0.2)")
    probe.write("model/p.txt", "5")
    with pytest.raises(InputError, match=r"p\.txt has changed since this run began"):
        probe.run(backend="inline", listener=Editor())
    probe.write("model/p.txt", "5")
    assert probe.seen(backend="inline") == ([5, 5], False)


def test_a_checkpoint_is_not_resumed_once_a_file_that_led_to_it_has_changed(probe):
    probe.model("float(open('p.txt').read())")
    home = Home(probe.folder / "home")
    job = prepare(load_experiment(probe.folder / "probe.yaml"), home).plan.job("base", 0)

    def resumed(then, now):
        probe.write("p.txt", then)
        with suppress(Stopped):
            halfway = replace(job, seed=int(now), checkpoint_every_epochs=5, stop_at=5)
            ThreadBackend(home).run("", halfway, Sink(), threading.Event())
        probe.write("p.txt", now)
        result = ThreadBackend(home).run("", replace(job, seed=int(now)), Sink(), threading.Event())
        return result.metrics["seen"].value, result.resumed_from, "file p.txt" in result.dependencies

    assert resumed("5", "5") == (5, 5, True)
    assert resumed("5", "7") == (7, None, True)


def test_a_module_that_python_would_pass_over_for_its_own_is_refused(probe):
    probe.model("statistics.mean([1])", "import statistics")
    probe.write("model/statistics.py", "")
    with pytest.raises(InputError, match='"import statistics" finds Python\'s own module'):
        load_model(probe.folder / "model")


def test_the_command_says_in_one_line_why_it_computes_again(probe):
    probe.model("float(open('p.txt').read())")
    probe.write("p.txt", "5")
    probe.run(backend="inline")
    probe.write("p.txt", "7")
    done = probe.disco("run", "probe.yaml", "--home", "home", "--json", "--jobs", "1")
    assert done.stderr.splitlines() == ["Computing again, since p.txt has changed."]
    assert json.loads(done.stdout)["summary"][0]["mean"] == 7
    probe.model("8")
    probe.run(backend="inline", listener=(told := Told()))
    assert told == ["Computing again, since the model has changed."]


@pytest.mark.parametrize(
    ("seed", "kind"),
    [(0, ThreadBackend), (1, ThreadBackend), (2, ProcessBackend)]
    + [pytest.param(seed, ProcessBackend, marks=pytest.mark.slow) for seed in range(3, 8)],
)
def test_after_any_edits_the_served_result_is_that_of_a_new_home(probe, seed, kind):
    """Each input is one digit of the answer, so the right one is known too."""
    top = "from tariffs import PRICE\nclass Base(Node):\n def initialize(self, p): self.p = p\nNode = Base"
    rest = "PRICE * 10 + float(open('p.txt').read()) * 100 + self.data['price'][0] * 1000 + self.p * 10000"
    edits = [
        lambda digit: probe.model(f"{digit} + {rest}", top),
        lambda digit: probe.write("library/tariffs.py", f"PRICE = {digit}"),
        lambda digit: probe.write("p.txt", str(digit)),
        lambda digit: probe.write("scenario/vertices.csv", f"key,price\nsaw,{digit}\n"),
        lambda digit: probe.experiment(params={"p": digit}),
    ]
    chance, digits, undo = random.Random(seed), [1] * 5, []
    for edit in edits:
        edit(1)
    with kind(Home(probe.folder / "home")) as warm:
        for step in range(14):
            is_undoing = undo and chance.random() < 0.4
            place, digit = undo.pop() if is_undoing else (chance.randrange(5), chance.randrange(1, 4))
            undo += [] if is_undoing else [(place, digits[place])]
            digits[place] = digit
            edits[place](digit)
            served = probe.run(backend=warm, jobs=1).replications
            fresh = probe.run(home=f"home{step}", backend="inline").replications
            assert [each.digest for each in served] == [each.digest for each in fresh]
            assert served[1].metrics["seen"] == sum(digit * 10**place for place, digit in enumerate(digits))


def test_a_search_for_plugins_makes_no_package_a_dependency(tmp_path):
    """numba makes one before it compiles or loads anything."""
    search = "import importlib.metadata\ndef search(): return len(importlib.metadata.entry_points())\n"
    nodes = f"from disco_core import Node\n{search}class Machine(Node):\n    def on_events(self, *_): pass\n"
    write_project(tmp_path, nodes=nodes)
    model = load_model(tmp_path / "model")
    assert model.call("nodes:search")
    assert model.dependencies() == {"own nodes.py": "read"}
