"""A result is reused only if all that it used is known and unchanged."""

import os
import pickle
import shutil
import sqlite3
from contextlib import closing

import pytest

from disco_core import InputError
from disco_core.model.dependencies.listening import listen
from tests.python.conftest import cell, shared_home, simulate
from tests.support.packages import install

__all__ = ["cell", "shared_home", "simulate"]

FOLLOWED = {
    "a variable": "float(os.environ['PRICE'])",
    "a variable by getenv": "float(os.getenv('PRICE'))",
    "a variable in a path": "float(os.path.expandvars('$PRICE'))",
    "a copy of the environment": "float(dict(os.environ)['PRICE'])",
    "a thread": "next(ThreadPoolExecutor().map(pd.read_csv, ['p.csv'])).x[0]",
    "a URI": "sqlite3.connect('file:p.db?mode=ro', uri=True).execute('select x from t').fetchone()[0]",
    "SQLite with a log": "pd.read_sql('select x from t', sqlite3.connect('p.db')).x[0]",
    "an empty flag": "1 + os.path.exists('flag')",
    "a file that goes": "2 - Path('first').is_file()",
    "a size": "os.path.getsize('sized')",
    "a size by os.stat": "os.stat('sized').st_size",
    "a size by stat, imported early": "stat('sized').st_size",
    "a flag by exists, imported early": "1 + exists('flag')",
    "a size by a folder's entry": "sum(each.stat().st_size for each in os.scandir('sizes'))",
    "a flag by os.access": "1 + os.access('flag', os.F_OK)",
    "a flag by glob": "1 + len(glob.glob('flag'))",
    "a right": "1 + os.access('sized', os.X_OK)",
    "a link": "len(Path('latest').resolve().name)",
    "linecache": "float(linecache.getline('p.csv', 2))",
    "Arrow's map": "len(pa.memory_map('sized').read())",
    "Arrow's file": "len(pa.OSFile('sized').read())",
    "Arrow's file system": "len(pyarrow.fs.LocalFileSystem().open_input_file('sized').read())",
    "a matrix": "__import__('scipy.io').io.mmread('p.mtx')[0, 0]",
}
UNSEEN = {
    "Polars": "__import__('polars').read_csv('p.csv')['x'][0]",
    "DuckDB": "__import__('duckdb').sql(\"select x from 'p.csv'\").fetchall()[0][0]",
    "ATTACH": "(c := sqlite3.connect('')).execute(\"attach 'p.db' as p\") and pd.read_sql(QUERY, c).x[0]",
    "a program": "float(subprocess.check_output(['tail', '-1', 'p.csv']))",
    "a shell": "os.system('exit $(tail -1 p.csv)') >> 8",
}
TOP = "import inspect, linecache, os, sqlite3, subprocess, pandas as pd\nfrom pathlib import Path\n"
TOP += "import glob, pyarrow.fs, pyarrow as pa\n"
TOP += "from posix import stat\nexists = inspect.unwrap(os.path.exists)\n"
TOP += "QUERY = 'select x from p.t'\n"
TOP += "from concurrent.futures import ThreadPoolExecutor\n"


@pytest.fixture
def set_price(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(sqlite3.connect("p.db", isolation_level=None)) as database:
        database.executescript("pragma journal_mode=wal; create table t(x); insert into t values (0)")

        def write(price):
            monkeypatch.setenv("PRICE", str(price))
            (tmp_path / "p.csv").write_text(f"x\n{price}\n")
            (tmp_path / "sized").write_text("x" * price)
            (tmp_path / "sized").chmod({1: 0o600, 2: 0o700}[price])
            (tmp_path / "sizes").mkdir(exist_ok=True)
            (tmp_path / "sizes/one").write_text("x" * price)
            (tmp_path / "p.mtx").write_text(f"%%MatrixMarket matrix array real general\n1 1\n{price}\n")
            (tmp_path / "latest").unlink(missing_ok=True)
            (tmp_path / "latest").symlink_to("x" * price)
            database.execute("update t set x = ?", [price])
            (tmp_path / "first").unlink(missing_ok=True)
            (tmp_path / ("first" if price == 1 else "flag")).touch()

        yield write


def answer(simulate, model, **options):
    [replication] = simulate(model, replications=1, **options).replications
    return replication.metrics["x"], replication.cached


@pytest.mark.parametrize("way", FOLLOWED)
def test_what_can_be_followed_is_a_hit_until_it_changes(simulate, cell, set_price, way):
    model = cell(f"{TOP}def model(): return {{'x': {FOLLOWED[way]}}}").model
    set_price(1)
    assert [answer(simulate, model, backend="inline") for _ in range(2)] == [(1, False), (1, True)]
    set_price(2)
    assert answer(simulate, model, backend="inline") == (2, False)


@pytest.mark.parametrize("way", UNSEEN)
def test_what_cannot_be_followed_is_computed_again_unless_inputs_are_named(simulate, cell, set_price, way):
    model = cell(f"{TOP}def model(): return {{'x': {UNSEEN[way]}}}").model
    set_price(1)
    assert [answer(simulate, model) for _ in range(2)] == [(1, False), (1, False)]
    assert [answer(simulate, model, inputs=["p.csv"]) for _ in range(2)] == [(1, False), (1, True)]
    set_price(2)
    assert answer(simulate, model, inputs=["p.csv"]) == (2, False)


def test_a_connection_is_no_proof(simulate, cell):
    text = """
import socket
def model():
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
        return {"x": 1}
"""
    model = cell(text).model
    assert [answer(simulate, model)[1] for _ in range(2)] == [False, False]
    assert [answer(simulate, model, inputs=[])[1] for _ in range(2)] == [False, True]
    with pytest.raises(InputError, match=r"inputs names .*absent\.csv, which does not exist"):
        simulate(model, inputs=["absent.csv"])


def test_the_common_libraries_stay_hits(simulate, cell, tmp_path):
    text = """
import io, os, tempfile
def model(rng):
    import matplotlib.pyplot as plt, numba, pandas as pd, simpy
    from scipy import optimize, stats
    from sklearn.ensemble import RandomForestRegressor
    frame = pd.DataFrame({"a": rng.random(9), "b": stats.norm.rvs(size=9)})
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(os.path.join(folder, "f.parquet"))
        frame.to_excel(os.path.join(folder, "f.xlsx"))
        frame = pd.read_parquet(os.path.join(folder, "f.parquet"))
    forest = RandomForestRegressor(3, n_jobs=2).fit(frame[["a"]], frame.b)
    forest.set_params(n_jobs=1)  # Threads would add up the trees in any order.
    plt.plot(frame.a)
    plt.savefig(io.BytesIO())
    simpy.Environment().run(1)
    x = numba.njit(lambda x: x + 1)(optimize.brentq(lambda x: x - 1, 0, 2))
    return {"x": x + forest.predict(frame[["a"]]).sum(), "pid": os.getpid()}
"""
    model = cell(text).model
    first = simulate(model, jobs=1).replications
    assert first[0].metrics["pid"] == first[1].metrics["pid"]
    assert all(each.cached for each in simulate(model).replications)
    [alone] = simulate(model, on_demand=True, jobs=1).replications[1:]
    assert alone.metrics["x"] == first[1].metrics["x"]


def test_a_package_counts_by_its_files_and_by_what_it_read_as_it_was_imported(probe):
    probe.model("tariff.RATE", "import tariff")
    probe.write("rate", "1")
    for source, rate, expected in (("10", "1", 10), ("20", "1", 20), ("20", "2", 40)):
        site = install(probe.folder, "tariff", f"RATE = {source} * int(open('rate').read())")
        probe.write("rate", rate)
        done = probe.disco("run", "probe.yaml", "--json", "--jobs", "1", PYTHONPATH=str(site))
        assert f'"mean": {expected}.0' in done.stdout


def test_a_file_that_appears_in_the_models_own_folder_counts(probe):
    probe.model("sum(int(path.read_text()) for path in Path(__file__).parent.glob('*.log'))")
    for name, total in (("jan", 1), ("feb", 2)):
        probe.write(f"model/{name}.log", "1")
        assert probe.seen(backend="inline") == ([total, total], False)


def test_a_variable_that_the_model_sets_as_it_is_imported_is_no_input(probe, monkeypatch):
    monkeypatch.setenv("MODE_OF_PROBE", "")
    monkeypatch.delenv("MODE_OF_PROBE")
    probe.model("int(os.environ['MODE_OF_PROBE'])", "import os\nos.environ.setdefault('MODE_OF_PROBE', '3')")
    assert [probe.seen(jobs=1) for _ in range(2)] == [([3, 3], False), ([3, 3], True)]


def test_shipped_code_holds_only_what_it_uses(simulate, cell, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("TOKEN_OF_TEST", "MARK in the environment")
    (tmp_path / "settings_of_test.py").write_text(
        "RATE = 2\nPASSWORD = 'MARK in a module'\ndef f(): return RATE"
    )
    text = """
from os import environ
import settings_of_test as config
def model():
    from settings_of_test import f
    return {"x": config.RATE * f() * float(environ.get("SCALE", 1))}
UPLOAD = "MARK in the script"
"""
    main = cell(text)
    main.config.RATE = 3
    assert answer(simulate, main.model, home=tmp_path / "home") == (9, False)
    [code] = (tmp_path / "home/store/code").iterdir()
    assert b"MARK" not in code.read_bytes() and b"RATE" in code.read_bytes()
    reflective = cell("def model(name='PASSWORD'): return {'x': len(getattr(config, name))}").model
    assert answer(simulate, reflective) == (16, False)


def test_a_file_that_the_model_makes_only_if_it_is_missing_is_an_input(simulate, cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "def model():\n if not Path('d').exists(): Path('d').write_text('1')\n"
    model = cell(f"{TOP}{source} return {{'x': int(Path('d').read_text())}}").model
    assert [answer(simulate, model, backend="inline") for _ in range(2)] == [(1, False), (1, True)]
    (tmp_path / "d").write_text("2")
    assert answer(simulate, model, backend="inline") == (2, False)


def test_code_that_a_library_quotes_is_no_input(probe):
    (probe.folder / "caller.py").write_text("CALLS = 1")
    top = "import linecache, os, disco_core\nENGINE = os.path.relpath(disco_core.__file__)"
    probe.model("len(linecache.getline(ENGINE, 1) + linecache.getline('caller.py', 1))", top)
    assert list(probe.run(backend="inline").dependencies[0]) == ["own nodes.py"]


def test_a_file_that_a_library_finds_and_then_overwrites_is_no_input(simulate, cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out.parquet").write_text("from last week")
    model = cell(
        f"{TOP}def model():\n pd.DataFrame({{'a': [1]}}).to_parquet('out.parquet')\n return {{'x': 1}}"
    ).model
    assert [answer(simulate, model, backend="inline")[1] for _ in range(2)] == [False, True]


def test_a_file_that_the_model_moves_before_it_reads_it_is_an_input(simulate, cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = cell(
        f"{TOP}def model():\n os.replace('new', 'taken')\n return {{'x': int(open('taken').read())}}"
    ).model
    for price in (1, 2):
        (tmp_path / "new").write_text(str(price))
        assert answer(simulate, model, backend="inline") == (price, False)


def test_the_wrapped_functions_of_os_still_serve_as_the_built_in_ones(tmp_path):
    listen()
    (tmp_path / "link").symlink_to("nowhere")
    shutil.copy2(tmp_path / "link", tmp_path / "copy", follow_symlinks=False)
    accessor = type("Accessor", (), {"lstat": os.lstat})()
    assert accessor.lstat(tmp_path / "copy").st_size == len("nowhere")
    assert pickle.loads(pickle.dumps(os.stat)) is os.stat
