"""An S3 server on loopback."""

import sys
import uuid

import pytest

from tests.support.servers import listening
from tests.support.services import free_port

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


@pytest.fixture(scope="session")
def s3_environment():
    """The variables that point a client at the server, and keep it from looking for credentials elsewhere."""
    port = free_port()
    with listening([sys.executable, "-c", _SERVER, str(port), *CROWD], port):
        yield {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }


@pytest.fixture
def s3_url(s3_environment, monkeypatch):
    """A folder in a new bucket."""
    import boto3

    for name, value in s3_environment.items():
        monkeypatch.setenv(name, value)
    bucket = f"b{uuid.uuid4().hex}"
    boto3.Session().client("s3", endpoint_url=s3_environment["AWS_ENDPOINT_URL"]).create_bucket(Bucket=bucket)
    return f"s3://{bucket}/disco"
