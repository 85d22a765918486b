"""A real Postgres on loopback, and an empty database in it for each test that asks."""

import contextlib
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import pytest

from tests.support.services import free_port, require, wait_until

PASSWORD = "not-for-logs"


def _program(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return debian[-1] if debian else shutil.which(name)


def _account():
    """Postgres refuses to run as root."""
    if os.geteuid():
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


@contextlib.contextmanager
def running_postgres():
    """Yields the URL of a new server, without a database name."""
    account, port = _account(), free_port()
    with tempfile.TemporaryDirectory(prefix="disco-postgres-") as name:
        folder = Path(name)
        (folder / "password").write_text(PASSWORD)
        if account:
            for path in (folder, folder / "password"):
                os.chown(path, account["user"], account["group"])
        initdb = [_program("initdb"), "-D", "data", "-U", "disco", "--pwfile=password", "--auth=password"]
        initdb += ["--encoding=UTF8", "--no-locale", "--no-sync"]
        subprocess.run(initdb, cwd=folder, check=True, stdout=subprocess.DEVNULL, **account)
        postgres = [_program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", ""]
        postgres += ["--fsync=off", "--full_page_writes=off"]
        with (folder / "log").open("w") as log:
            server = subprocess.Popen(postgres, cwd=folder, stderr=log, **account)
        try:
            probe = [_program("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(port)]
            wait_until(lambda: server.poll() is not None or subprocess.call(probe) == 0)
            assert server.poll() is None, (folder / "log").read_text()
            yield f"postgresql+psycopg2://disco:{PASSWORD}@127.0.0.1:{port}"
        finally:
            server.send_signal(signal.SIGQUIT)
            server.wait()


def new_database(server_url):
    """Creates an empty database and returns its URL."""
    from sqlalchemy import NullPool, create_engine

    name = f"test_{uuid.uuid4().hex}"
    engine = create_engine(f"{server_url}/postgres", isolation_level="AUTOCOMMIT", poolclass=NullPool)
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    return f"{server_url}/{name}"


@pytest.fixture(scope="session")
def postgres_server():
    require(_program("initdb"), "postgresql")
    with running_postgres() as url:
        yield url


@pytest.fixture
def postgres_url(postgres_server):
    return new_database(postgres_server)


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    """An empty database of each kind in turn."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'disco.db'}"
    return request.getfixturevalue("postgres_url")
