"""A secret in each place that may hold one, and none in anything that disco writes or prints."""

import gzip
import json
import os
import pickle
import random
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing

import pyarrow as pa
import pytest
import yaml

from disco_core.experiment import load_results
from tests.support.marks import mark, marks_in, marks_under
from tests.support.travelling import plant

NODES = """
import netrc

from disco_core import Node


class Reader(Node):
    def initialize(self, db, feed, fail=False):
        netrc.netrc()
        self.db, self.feed, self.fail = db, feed, fail

    def on_events(self, simproc, events):
        if self.epoch < 3:
            return self.wakeup(self.epoch + 1)
        if self.fail:
            raise ConnectionError(f"No answer from {self.db} or {self.feed}")
        cell = self.data.table("sources")["url"][0]
        self.dlogger.count("letters", len(self.db) + len(self.feed) + len(cell))
"""
MODEL = "simprocs: [flow]\nnode-types:\n  reader: {class: 'nodes:Reader'}\ntables: [sources]\n"
SCRIPT = """
from os import environ

import config
from disco_core import simulate


def scaled(rng):
    return {{"x": config.RATE * float(environ.get("SCALE", 1)) * rng.random()}}


simulate(scaled)
UPLOAD_TOKEN = "{}"
"""


def test_the_search_looks_inside_what_is_packed(tmp_path):
    filler = b"and so on " * 1000
    (tmp_path / "gzip").write_bytes(gzip.compress(filler + mark("gzip").encode()))
    with zipfile.ZipFile(tmp_path / "zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner", gzip.compress(pickle.dumps([filler, mark("zip")])))
    for codec in ("zstd", "lz4"):
        packed = pa.compress(b"MARK_" * 99 + filler + mark(codec).encode(), codec, asbytes=True)
        (tmp_path / codec).write_bytes(b"before" + packed + b"after")
    with closing(sqlite3.connect(tmp_path / "sqlite")) as database, database:
        database.execute("create table t as select ?", [gzip.compress(os.urandom(9000) + b"MARK_sql_" * 9)])
    assert marks_under(tmp_path).keys() == set(map(mark, ("gzip", "zip", "zstd", "lz4", "sql")))


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_no_secret_is_in_an_archive_a_bundle_a_report_a_log_an_event_or_the_store(tmp_path, seed):
    rng, project, home, out = random.Random(seed), tmp_path / "project", tmp_path / "home", tmp_path / "out"
    forms = ["postgresql://first:{}@db.invalid/erp", "db://db.invalid/erp?password={}", "Uid=first;Pwd={};"]
    db, feed, cell = (form.format(mark("url", rng)) for form in rng.sample(forms, 3))
    experiment = {
        "model": "model",
        "scenario": "scenario",
        "duration": 5,
        "checkpoint-every": 1,
        "retries": 0,
    }
    experiment |= {"sweep": {"feed": [feed]}, "variants": {"fine": {}, "failing": {"fail": True}}}
    files = {
        "model/model.yml": MODEL,
        "model/nodes.py": NODES,
        "scenario/vertices.csv": "key\na\n",
        "scenario/edges.csv": "source_key,target_key\n",
        "scenario/sources.csv": "key,url\na,none\n",
        "e.yaml": yaml.safe_dump(experiment | {"params": {"sources.a.url": cell}}, sort_keys=False),
        "me/.netrc": f"machine other.invalid login first password {mark('netrc', rng)}",
        "config.py": f"import os\nRATE = 2\nKEY = '{mark('unused', rng)}'\nDB = os.environ['DB_PASSWORD']\n",
        "script.py": SCRIPT.format(mark("script", rng)),
    }
    for name, text in files.items():
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        (project / name).write_text(text)
    (project / "me" / ".netrc").chmod(0o600)
    plant(project / "model", rng)
    out.mkdir()
    environment = os.environ | {"HOME": str(project / "me"), "DISCO_HOME": str(home)}
    environment |= {"XDG_CACHE_HOME": str(out), "DB_PASSWORD": mark("a", rng), "OTHER": mark("b", rng)}

    def python(*arguments, status=0):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=project, env=environment, capture_output=True)
        assert done.returncode == status, done.stderr.decode()
        assert not marks_in(done.stdout + done.stderr), done.stdout + done.stderr
        return done.stdout

    disco = "-m", "disco_pipeline.cli"
    said = json.loads(python(*disco, "materialize", "e.yaml", "--set", f"db={db}", "--json", status=1))
    assert "No answer from" in json.dumps(said)
    (finished,) = load_results("e", home).finished()
    assert finished.metrics["letters"] == len(db) + len(feed) + len(cell)
    python("script.py")
    python(*disco, "archive", "e", out / "e.disco")
    python(*disco, "archive", "scaled", out / "scaled.disco")
    python(*disco, "bundle", "push", "model")
    assert not marks_under(home, out)
