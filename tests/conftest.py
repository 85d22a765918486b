from pathlib import Path

from hypothesis import HealthCheck, settings

pytest_plugins = [
    f"tests.support.{name}"
    for name in ("postgres", "s3", "zookeeper")
    if (Path(__file__).parent / "support" / f"{name}.py").exists()
]

settings.register_profile(
    "disco", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("disco")
