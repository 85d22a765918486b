from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.postgres", "tests.support.s3", "tests.support.zookeeper"]

settings.register_profile(
    "disco", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("disco")
