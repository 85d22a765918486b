"""Each replication gives what a plain call in a new copy of the caller gives."""

import random

import pytest

from disco_core import InputError
from tests.support.packages import install, run_script

PACKAGE = """
import functools, itertools

RATE, TABLE, IDS = 1, {"a": 1}, itertools.count()
class g:
    nurses = 1
class Settings:
    def __init__(self): self.beds = 1
settings = Settings()
def scaled(factor=1): return factor
def hook(): return 1
def through_hook(): return hook()
def from_table(): return TABLE["a"]
@functools.cache
def cached(): return RATE
@functools.lru_cache
def options(): return Settings()
"""

# By place: what the script's top holds, an expression that reads it, and a statement that sets it to N.
PLACES = {
    "a global": ("TOTAL = 0", "TOTAL", "globals().update(TOTAL=N)"),
    "a list": ("SEEN = []", "sum(SEEN)", "SEEN.append(N)"),
    "a class": ("class Stock: made = 0", "Stock.made", "Stock.made += N"),
    "a slot": ("class Bin: __slots__ = ['n']\nBIN = Bin(); BIN.n = 0", "BIN.n", "BIN.n += N"),
    "a default": ("def note(n=0, seen=[]):\n seen.append(n)\n return sum(seen)", "note()", "note(N)"),
    "a closure": (
        "def make(t=0):\n def add(n):\n  nonlocal t\n  t += n\n  return t\n return add\nadd = make()",
        "add(0)",
        "add(N)",
    ),
    "an array": ("import numpy as np\nSUMS = np.zeros(3)", "SUMS.sum()", "SUMS[1] += N"),
    "a mapped array": (
        "import numpy as np\nnp.save('m.npy', np.zeros(2)); MAPPED = np.load('m.npy', mmap_mode='c')",
        "MAPPED.sum()",
        "MAPPED[1] += N",
    ),
    "a view": ("import numpy as np\nALL = np.zeros((2, 2)); ROW = ALL[1]", "ALL.sum()", "ROW[0] += N"),
    "a column": ("import pandas as pd\nG = pd.DataFrame({'a': [0]}); A = G['a']", "G.a[0]", "A[0] = N"),
    "an array's attribute": (
        "import numpy as np\nclass Rates(np.ndarray): pass\nRATES = np.zeros(2).view(Rates); RATES.n = 0",
        "RATES.n",
        "RATES.n += N",
    ),
    "a cache": (
        "import functools\nKEPT = [0]\n@functools.cache\ndef kept(): return KEPT[0]",
        "kept()",
        "KEPT[0] += N",
    ),
    "a filled cache": (
        "import functools\nWHEN = [30]\n@functools.lru_cache(2, typed=True)\n"
        "def then(n, *, by): return [WHEN[0] + n * by]\nthen(1, by=2); WHEN[0] = 40",
        "then(1, by=2)[0] + then(1.0, by=2)[0]",
        "then(1, by=2)[0] += N",
    ),
    "a cache that is cleared": (
        "import functools\nONCE = [50]\n@functools.cache\ndef once(): return ONCE[0]\nonce(); ONCE[0] = 60",
        "once()",
        "once.cache_clear()",
    ),
    "a package's filled cache": (
        "import lib\nlib.options().beds = 70",
        "lib.options().beds",
        "lib.options().beds += N",
    ),
    "a logging handler": (
        "import logging\nHEARD = []\nclass Ear(logging.Handler):\n def emit(self, record): HEARD.append(1)\n"
        "LOG = logging.getLogger('ward'); LOG.addHandler(Ear()); LOG.setLevel(20)",
        "LOG.info('') or len(HEARD)",
        "LOG.setLevel(10 * N)",
    ),
    "an array under a table": (
        "import numpy as np, pandas as pd\nUNDER = np.zeros((2, 2)); OVER = pd.DataFrame(UNDER, copy=False)",
        "OVER.iloc[1, 1]",
        "UNDER[1, 1] += N",
    ),
    "a table over an array": (
        "import pandas as pd\nSHOWN = pd.DataFrame({'a': [0, 0]}); VALUES = SHOWN['a'].to_numpy()",
        "VALUES.sum()",
        "SHOWN.iloc[0, 0] += N",
    ),
    "a table with a twin": (
        "import pandas as pd\nONE = pd.DataFrame({'a': [0, 0]}); TWIN = ONE['a']; BOTH = TWIN.to_numpy()",
        "BOTH.sum() + TWIN.sum() + 100 * ONE.a.sum()",
        "ONE.iloc[0, 0] = N",
    ),
    "an Enum": (
        "import enum\nclass Kind(enum.Enum):\n A = 1, 2\n def __init__(self, a, b): self.n = b",
        "Kind.A.n",
        "Kind.A.n += N",
    ),
    "subclasses": (
        "class Rule: n = 0\nclass Unnamed(Rule): n = 20\nRULES = []\n"
        "def rule(n): RULES.append(type('Made', (Rule,), {'n': n, '__module__': __name__}))",
        "sum(each.n for each in Rule.__subclasses__())",
        "rule(N)",
    ),
    "a name in a text": ("NAMED = [0]", "eval('NAMED[0]')", "exec('NAMED[0] += N')"),
    "a context variable": (
        "import contextvars\nNOW = contextvars.ContextVar('now', default=0)",
        "NOW.get()",
        "NOW.set(N)",
    ),
    "a dialect": (
        "import csv\ndef dialect(n): csv.register_dialect(str(n))",
        "len(csv.list_dialects())",
        "dialect(N)",
    ),
    "the arguments": ("import sys", "len(sys.argv)", "pass"),
    "a frame": ("import pandas as pd\nF = pd.DataFrame({'a': [0]})", "F.sum().sum()", "F['b'] = N"),
    "an iterator": ("IT = iter(range(999))", "next(IT)", "[next(IT) for _ in range(N)]"),
    "a module": ("import config", "config.LEVEL", "config.LEVEL += N"),
    "a module that the call imports": (
        "import other\ndef late():\n import other\n return other",
        "late().LEVEL",
        "late().LEVEL += N",
    ),
    "a package": ("import lib", "lib.RATE", "lib.RATE += N"),
    "a package's class": ("import lib", "lib.g.nurses", "lib.g.nurses += N"),
    "a package's object": ("from lib import settings", "settings.beds", "settings.beds += N"),
    "a package's dict": ("from lib import TABLE, from_table", "from_table()", "TABLE['a'] += N"),
    "a package's default": ("import lib", "lib.scaled()", "lib.scaled.__defaults__ = (N,)"),
    "a package's function": ("import lib", "lib.through_hook()", "lib.hook = lambda: N"),
    "a package's cache": ("import lib", "lib.cached()", "lib.RATE += N"),
    "a package's counter": ("import lib", "next(lib.IDS)", "[next(lib.IDS) for _ in range(N)]"),
    "a library's function": ("import statistics", "statistics.mean([0])", "statistics.mean = lambda _: N"),
    "a library's setting": ("import decimal", "decimal.getcontext().prec", "decimal.getcontext().prec += N"),
    "the environment": ("import os", "int(os.environ.get('LEVEL', 0))", "os.environ['LEVEL'] = str(N)"),
    "the working folder": (
        "import os",
        "int(open('here').read())",
        "os.chdir('{folder}/' + str(N))",
    ),
}
DRAWS = {
    "random": ("import random", "random.random()"),
    "numpy": ("import numpy as np", "np.random.rand()"),
    "scipy": ("from scipy import stats", "stats.uniform.rvs()"),
    "unseeded": ("import numpy as np", "np.random.default_rng().random()"),
    "unseeded legacy": ("import numpy as np", "np.random.RandomState().rand()"),
    "unseeded python": ("import random", "random.Random().random()"),
    "earlier": ("import numpy as np\nEARLIER = np.random.default_rng(1)", "EARLIER.random()"),
    "earlier python": ("import random\nDICE = random.Random(1)", "DICE.random()"),
    "spawned": (
        "import numpy as np\nROOT = np.random.SeedSequence(1)",
        "np.random.default_rng(ROOT.spawn(1)[0]).random()",
    ),
}

SCRIPT = """
import json, os
from disco_core import simulate
{tops}
{callers}

def model(change):
{changes}
    return {{{figures}}}

def plain(change):
    read, write = os.pipe()
    if not os.fork():
        os.write(write, json.dumps({{name: float(value) for name, value in model(change).items()}}).encode())
        os._exit(0)
    os.wait()
    return json.loads(os.read(read, 10**6))

variants = {{f"v{{change}}": {{"change": change}} for change in {order}}}
expected = {{name: plain(**params) for name, params in variants.items()}}
runs = [
    simulate(model, variants=variants, replications=3, home=f"{folder}/home{{number}}", **options)
    for number, options in enumerate({runs})
]
print(json.dumps([expected, [[(r.variant, r.repno, r.metrics) for r in run.replications] for run in runs]]))
"""


def check_against_plain_calls(folder, chance, places, runs):
    install(folder, "lib", PACKAGE)
    for name in ("config", "other"):
        (folder / f"{name}.py").write_text("LEVEL = 0")
    for number in range(9):
        (folder / str(number)).mkdir()
        (folder / str(number) / "here").write_text(str(number))
    (folder / "here").write_text("0")

    def change(place):
        return PLACES[place][2].replace("N)", "{n})").replace("= N", "= {n}").replace(": N", ": {n}")

    def statement(place):
        return change(place).replace("(N,", "({n},").replace("{n}", str(chance.randrange(1, 9)))

    changes = [f"    if change == {chance.randrange(1, 3)}: {statement(place)}" for place in places]
    figures = {place: PLACES[place][1] for place in places} | {name: each[1] for name, each in DRAWS.items()}
    script = SCRIPT.format(
        tops="\n".join(each[0] for each in (*map(PLACES.get, places), *DRAWS.values())),
        callers="\n".join(statement(place) for place in places if chance.random() < 0.7),
        changes="\n".join(changes),
        figures=", ".join(f"{name!r}: {value}" for name, value in figures.items()),
        order=chance.sample(range(3), 3),
        runs=runs,
        folder=folder,
    )
    expected, found = run_script(folder, script.replace("{folder}", str(folder)))
    draws = {}
    for variant, repno, metrics in (replication for run in found for replication in run):
        assert {place: metrics[place] for place in places} == {
            each: expected[variant][each] for each in places
        }
        for name in DRAWS:
            assert draws.setdefault((name, repno), metrics[name]) == metrics[name], name
    assert len(set(draws.values())) == 3 * len(DRAWS)


def test_state_in_every_place_at_once(tmp_path):
    runs = [{"jobs": 1}, {"jobs": 2, "backend": "dask"}]
    check_against_plain_calls(tmp_path, random.Random(0), list(PLACES), runs)


def test_state_that_can_be_put_back_in_the_callers_own_process(tmp_path):
    places = [place for place in PLACES if place != "a package's counter"]
    check_against_plain_calls(tmp_path, random.Random(1), places, [{"jobs": 1}, {"backend": "thread"}])


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 23))])
def test_state_in_random_places(tmp_path, seed):
    chance = random.Random(seed)
    runs = [{"jobs": chance.randrange(1, 4)}, {"jobs": chance.randrange(1, 3), "backend": "dask"}]
    check_against_plain_calls(tmp_path, chance, chance.sample(sorted(PLACES), 5), runs)


def test_a_setting_of_a_package_is_part_of_what_is_cached(tmp_path):
    install(tmp_path, "lib", PACKAGE)
    script = """
    import json, lib
    from disco_core import simulate
    def model(): return {"x": lib.g.nurses}
    def other(): return {"x": lib.g.nurses + 100}
    found = []
    for lib.g.nurses, function in ((3, model), (4, model), (3, model), (1, other)):
        [replication] = simulate(function).replications
        found.append([replication.metrics["x"], replication.cached])
    print(json.dumps(found))
    """
    assert run_script(tmp_path, script) == [[3, False], [4, False], [3, True], [101, False]]


def test_a_package_that_holds_a_proxy_does_not_keep_a_function_from_travelling(tmp_path):
    install(tmp_path, "proxies", "class Proxy: __module__ = property(lambda self: 'other')\nHELD = Proxy()")
    script = """
    import json, proxies
    from disco_core import simulate
    def model(): return {"x": 1}
    print(json.dumps([simulate(model).replications[0].cached for _ in range(2)]))
    """
    assert run_script(tmp_path, script) == [False, True]


def test_a_folders_model_sees_what_its_caller_has_set(probe, monkeypatch):
    monkeypatch.syspath_prepend(install(probe.folder / "library", "rates_of_folder", "RATE = 1"))
    probe.model("rates_of_folder.RATE * TWICE", "import rates_of_folder\nTWICE = 2 * rates_of_folder.RATE")
    import rates_of_folder

    for rates_of_folder.RATE, seen, is_cached in ((1, 2, False), (5, 50, False), (5, 50, True), (1, 2, True)):
        assert probe.seen(jobs=1) == ([seen] * 2, is_cached)


def test_what_cannot_be_carried_or_put_back_is_refused_by_name(simulate, cell, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(
        install(tmp_path, "ledger", "import itertools\nLOG, IDS = None, itertools.count()")
    )
    main = cell("import ledger, threading\ndef f(): return {'x': next(ledger.IDS)}")
    with pytest.raises(InputError, match=r"it has changed ledger\.IDS"):
        simulate(main.f, backend="inline")
    main.ledger.LOG = main.threading.Lock()
    with pytest.raises(InputError, match=r"ledger\.LOG is set to something"):
        simulate(main.f, backend="process")


def test_a_compiled_package_starts_afresh_each_time(simulate, cell):
    text = """
import duckdb
def f(repno):
    duckdb.sql("create table if not exists seen(n int); insert into seen values (1)")
    return {"x": duckdb.sql("select count(*) from seen").fetchall()[0][0]}
"""
    results = simulate(cell(text).f, replications=4, jobs=1)
    assert [each.metrics["x"] for each in results.replications] == [1] * 4


def test_a_thread_that_is_left_running_ends_with_its_replication(simulate, cell):
    text = """
import threading
def f():
    threading.Thread(target=threading.Event().wait, name="left").start()
    return {"x": sum(each.name == "left" for each in threading.enumerate())}
"""
    results = simulate(cell(text).f, replications=4, jobs=1)
    assert [each.metrics["x"] for each in results.replications] == [1] * 4


def test_code_that_cannot_be_copied_starts_clean_too(simulate, cell):
    text = "import threading\nLOCK, SEEN = threading.Lock(), []\n"
    main = cell(text + "def f():\n with LOCK: SEEN.append(1)\n return {'x': len(SEEN)}")
    assert [each.metrics["x"] for each in simulate(main.f).replications] == [1, 1]


def test_a_remote_worker_with_another_variable_is_refused(simulate, cell, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    model = cell("import os\ndef f(): return {'x': float(os.environ.get('TARIFF', 1))}").f
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster, set_as_default=False) as client:
        monkeypatch.setenv("TARIFF", "2")
        with pytest.raises(InputError, match="the variable TARIFF, which on the worker is not as it is here"):
            simulate(model, backend=client, home=tmp_path / "home")


def test_an_array_that_writes_to_its_file_stays_with_the_caller_or_is_refused(simulate, cell, tmp_path):
    text = f"""
import numpy as np
FILE = "{tmp_path}/levels"
LEVELS = np.memmap(FILE, float, "w+", shape=2)
def f():
    LEVELS[0] = 7
    return {{"x": np.fromfile(FILE)[0]}}
"""
    model = cell(text).f
    with pytest.raises(InputError, match=r'"LEVELS".* reaches a file'):
        simulate(model, backend="process")
    assert [each.metrics["x"] for each in simulate(model).replications] == [7, 7]
