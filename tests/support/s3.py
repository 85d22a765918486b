"""An S3 server on loopback."""

import sys
import uuid

import pytest

from tests.support.servers import listening
from tests.support.services import free_port


@pytest.fixture(scope="session")
def s3_environment():
    """The variables that point a client at the server, and keep it from looking for credentials elsewhere."""
    port = free_port()
    with listening([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)], port):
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
