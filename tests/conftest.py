import os
import signal

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.postgres", "tests.support.s3", "tests.support.zookeeper"]

settings.register_profile(
    "disco", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("disco")

# A shell has its background jobs ignore SIGINT. Dagster would copy that to SIGTERM for all later tests.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call():
    """A warm worker serves only the environment that it was started in."""
    os.environ.pop("PYTEST_CURRENT_TEST", None)
