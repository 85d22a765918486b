"""A model that adds up files of its own folder, and the private things that may lie beside them."""

from tests.support.marks import mark

READER = """
from contextlib import suppress
from pathlib import Path

from disco_core import Node

HERE = Path(__file__).parent


class Reader(Node):
    def initialize(self, db=""):
        self.db = db

    def on_events(self, simproc, events):
        self.dlogger.count("total", len(self.db))
        with suppress({caught}):
            self.dlogger.count("total", sum(int(path.read_text()) for path in {paths}))
"""


def write_reader(folder, paths, catch=False):
    """Returns the experiment's file. `paths` is Python, and with `catch` the model swallows any error."""
    files = {
        "model/model.yml": "simprocs: [flow]\nnode-types:\n  reader: {class: 'nodes:Reader'}\n",
        "model/nodes.py": READER.format(paths=paths, caught="Exception" if catch else ""),
        "scenario/vertices.csv": "key\na\n",
        "scenario/edges.csv": "source_key,target_key\n",
        "e.yaml": "model: model\nscenario: scenario\nduration: 1\n",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "e.yaml"


def total(results):
    (replication,) = results.replications
    assert not replication.error, replication.error
    return replication.metrics["total"]


def plant(folder, rng=None):
    """Puts a secret in each kind of file that must not leave a model's folder. Returns them by path."""
    outside = folder.with_name("outside")
    outside.mkdir()
    (folder / "linked").symlink_to(outside)
    names = [".env", ".keys/api", "id_rsa", "credentials.json", "owners.txt", "locked/rate", "linked/pay.csv"]
    names += ["scratch.tmp", "deep/own.txt", "dumps/all.sql", "local_settings.py", "run.log"]
    planted = {name: mark(f"file{number}x", rng) for number, name in enumerate(names)}
    for name, secret in planted.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(f"VALUE = '{secret}'\n")
    planted["upload.py"] = mark("upload", rng)
    (folder / "upload.py").write_text(f"UPLOAD_TOKEN = '{planted['upload.py']}'\n")
    (folder / "shortcut").symlink_to(".env")
    (folder / "owners.txt").chmod(0o600)
    (folder / "locked").chmod(0o700)
    (folder.parent / ".gitignore").write_text("*.tmp\n")
    (folder / ".gitignore").write_text("dumps/\nlocal_settings.py\n")
    (folder / "deep" / ".gitignore").write_text("/own.txt\n")
    return planted
