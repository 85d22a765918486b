"""An S3 server on loopback."""

import json
import os
import sys
import uuid
from contextlib import ExitStack, contextmanager
from unittest import mock

import pytest

from tests.support.servers import listening
from tests.support.services import conda_program, free_port

IS_REAL = os.environ.get("TEST_S3") == "seaweedfs"
"""Whether the server is SeaweedFS, as opposed to the mock moto."""

CROWDED_URL, CROWD = "s3://crowded/disco", [f"many/{number:04d}" for number in range(1010)]
"""A store that the server starts with, and its keys: as requests they would take many seconds."""

_SERVER = """
import sys
from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import main

s3 = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
s3.create_bucket("crowded", "us-east-1")
for key in sys.argv[2:]:
    s3.put_object("crowded", f"disco/{key}", b"")
main(["-H", "127.0.0.1", "-p", sys.argv[1]])
"""


@contextmanager
def _seaweedfs(port, folder):
    identity = {"name": "test", "credentials": [{"accessKey": "testing", "secretKey": "testing"}]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity | {"actions": ["Admin"]}]}))
    command = [conda_program("weed", "seaweedfs"), "server", f"-dir={folder}", "-master.telemetry=false"]
    command += ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-volume.max=1000", "-master.volumeSizeLimitMB=16"]
    command += ["-s3", f"-s3.config={folder / 's3.json'}", f"-s3.port={port}", "-s3.port.iceberg=0"]
    for name in ("master.port", "volume.port", "filer.port"):
        command += [f"-{name}={free_port()}", f"-{name}.grpc={free_port()}"]
    with listening([*command, f"-s3.port.grpc={free_port()}"], port, cwd=folder):
        import boto3

        session = boto3.Session("testing", "testing", region_name="us-east-1")
        client = session.client("s3", endpoint_url=f"http://127.0.0.1:{port}")
        client.create_bucket(Bucket="crowded")
        for key in CROWD:
            client.put_object(Bucket="crowded", Key=f"disco/{key}", Body=b"")
        yield


@pytest.fixture(scope="session")
def s3_environment(tmp_path_factory):
    """The variables that point a client at the server, and keep it from looking for credentials elsewhere."""
    port = free_port()
    environment = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    with ExitStack() as stack:
        if not IS_REAL:
            stack.enter_context(listening([sys.executable, "-c", _SERVER, str(port), *CROWD], port))
        else:
            with mock.patch.dict(os.environ, environment):
                stack.enter_context(_seaweedfs(port, tmp_path_factory.mktemp("seaweedfs")))
        yield environment


@pytest.fixture
def s3_url(s3_environment, monkeypatch):
    """A folder in a new bucket."""
    import boto3

    for name, value in s3_environment.items():
        monkeypatch.setenv(name, value)
    bucket = f"b{uuid.uuid4().hex}"
    boto3.Session().client("s3", endpoint_url=s3_environment["AWS_ENDPOINT_URL"]).create_bucket(Bucket=bucket)
    return f"s3://{bucket}/disco"
