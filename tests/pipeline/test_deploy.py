"""deploy/, as far as it runs with no container engine: each container's command is a local process."""

import json
import re
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import dagster as dg
import kubernetes_validate
import pytest
import sqlalchemy as sa
import yaml

from disco_core.experiment.api import run_experiment
from disco_pipeline.cli import main
from tests.support import dagster as support
from tests.support.dagster import ENV, digests, eventually, materializations, observations, runs, service
from tests.support.kubernetes_api import kubernetes_api
from tests.support.projects import write_project
from tests.support.services import ROOT, conda_program, free_port, require

COMPOSE = ROOT / "deploy" / "compose"
SERVICES = "disco-code", "disco-webserver", "disco-daemon", "disco-reports"


@pytest.fixture(scope="module")
def manifests():
    require(shutil.which("kubectl"), "kubernetes-client")
    text = subprocess.check_output(["kubectl", "kustomize", ROOT / "deploy" / "base"])
    return {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(text)}


def assert_restricted(workload):
    kubernetes_validate.validate(workload, "1.33", strict=True)
    pod = workload["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    assert pod["securityContext"]["runAsNonRoot"] and pod["securityContext"]["runAsUser"] > 0
    assert container["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "capabilities": {"drop": ["ALL"]},
    }
    assert container["resources"]["requests"].keys() == {"cpu", "memory"}
    passwords = [entry for entry in container.get("env", ()) if "PASSWORD" in entry["name"]]
    assert all("secretKeyRef" in password["valueFrom"] for password in passwords)
    return container


def test_the_manifests_are_valid_and_their_pods_are_restricted_and_probed(manifests):
    for (kind, name), manifest in manifests.items():
        kubernetes_validate.validate(manifest, "1.33", strict=True)
        if kind in ("Deployment", "StatefulSet"):
            assert "livenessProbe" in assert_restricted(manifest)
        if kind == "Service":
            workload = manifests.get(("Deployment", name)) or manifests["StatefulSet", name]
            assert manifest["spec"]["selector"] == workload["spec"]["template"]["metadata"]["labels"]


def test_no_pod_outside_the_namespace_reaches_a_port_that_takes_no_password(manifests):
    def selects(policy, name):
        selector = policy["podSelector"]
        names = [value for rule in selector.get("matchExpressions", ()) for value in rule["values"]]
        return name in [*names, *selector.get("matchLabels", {}).values()]

    policies = [manifest["spec"] for (kind, _), manifest in manifests.items() if kind == "NetworkPolicy"]
    for name in ("disco-code", "disco-webserver", "disco-reports"):
        (policy,) = [policy for policy in policies if selects(policy, name)]
        assert all(rule == {"from": [{"podSelector": {}}]} for rule in policy.get("ingress", ()))


def test_compose_runs_the_commands_of_the_manifests(manifests):
    services = yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]
    for name in SERVICES:
        (container,) = manifests["Deployment", name]["spec"]["template"]["spec"]["containers"]
        assert [services[name][key] for key in ("command", "image")] == [
            container["command"],
            container["image"],
        ]


def test_the_image_is_built_from_files_that_it_copies():
    text = (ROOT / "deploy" / "Dockerfile").read_text()
    copied = {name for names in re.findall(r"^COPY (.*) /src/", text, re.MULTILINE) for name in names.split()}
    admitted = re.findall(r"^!(.*)", (ROOT / "deploy" / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert set(re.findall(r"/src/([\w.]+)", text)) <= copied == set(admitted)
    assert all((ROOT / name).exists() for name in copied)


@pytest.mark.slow
def test_the_images_build_links_the_numpy_that_it_runs_with(tmp_path):
    """The Dockerfile's own steps, with its paths moved."""
    text = (ROOT / "deploy" / "Dockerfile").read_text().partition("\nFROM python:3.12-slim")[0]
    (tmp_path / "src").mkdir()
    for name in " ".join(re.findall(r"^COPY (.*) /src/", text, re.MULTILINE)).split():
        copy = partial(shutil.copytree, ignore=shutil.ignore_patterns("*.so", "__pycache__", "build"))
        (copy if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / "src" / name)
    env = ENV | {
        "EXTRAS": "s3",
        "CFLAGS": "-O0",
        "PIP_NO_COMPILE": "0",
        "PATH": f"{support.BIN}:{ENV['PATH']}",
    }
    steps = re.findall(r"^RUN (.*)", text.replace("\\\n", " "), re.MULTILINE)
    assert "LINKED_NUMPY == numpy.__version__" in steps[-1]
    for step in steps:
        moved = re.sub(r"(?<![\w/])/(?=src|opt|tools|wheels)", f"{tmp_path}/", step)
        subprocess.run(moved, shell=True, check=True, cwd=tmp_path, env=env)


@pytest.mark.slow
def test_compose_accepts_its_file():
    command = [conda_program("docker-compose"), "-f", COMPOSE / "compose.yaml", "config", "--format", "json"]
    services = json.loads(subprocess.check_output(command, env=ENV | {"POSTGRES_PASSWORD": "x"}))["services"]
    assert {port["host_ip"] for each in services.values() for port in each.get("ports", ())} == {"127.0.0.1"}
    assert not services["disco-reports"].get("environment")
    assert services["disco-code"]["environment"]["DISCO_RETENTION_DAYS"] == ""


@pytest.mark.slow
def test_actionlint_accepts_the_manuals_workflow():
    (workflow,) = re.findall(
        r"```yaml\n(name: simulate.*?)```", (ROOT / "docs" / "dagster.md").read_text(), re.S
    )
    subprocess.run([conda_program("actionlint"), "-"], input=workflow, text=True, check=True)


@pytest.fixture
def materialize_as_compose(tmp_path, monkeypatch):
    """Returns the exit status of `disco materialize`, with Compose's instance on the given database."""
    (tmp_path / "home" / "dagster").mkdir(parents=True)
    shutil.copy(COMPOSE / "dagster.yaml", tmp_path / "home" / "dagster")

    def materialize(file, url):
        monkeypatch.setenv("DISCO_DATABASE__URL", url)
        return main(["materialize", str(file), "--home", str(tmp_path / "home"), "--json"])

    return materialize


def test_composes_instance_gives_the_digests_of_run_on_postgres(
    materialize_as_compose, tmp_path, postgres_url, capfd
):
    file = write_project(tmp_path)
    expected = run_experiment(file, home=tmp_path / "direct", backend="inline").replications
    assert materialize_as_compose(file, postgres_url) == 0
    found = json.loads(capfd.readouterr().out)
    assert [each["digest"] for each in found["replications"]] == [each.digest for each in expected]
    assert list((tmp_path / "home").rglob("*.db")) == []


def test_a_database_that_dagster_cannot_use_is_reported_plainly(
    materialize_as_compose, tmp_path, postgres_server, capfd, monkeypatch
):
    monkeypatch.setattr("dagster_postgres.utils.calculate_delay", lambda **_: 0)
    file = write_project(tmp_path)
    assert materialize_as_compose(file, f"{postgres_server}/absent") == 1
    assert 'database "absent" does not exist' in capfd.readouterr().err.splitlines()[-1]
    # Before SQLAlchemy 2.1 a plain postgresql:// URL works, so there the absent driver must be named.
    driver = "+psycopg" if sa.__version__.startswith("2.0.") else ""
    assert materialize_as_compose(file, f"{postgres_server}/postgres".replace("+psycopg2", driver)) == 2
    assert "postgresql+psycopg2://" in capfd.readouterr().err


class Cluster:
    """The manifests with their paths, hosts and ports moved to this machine, and shorter polls."""

    def __init__(self, manifests, folder, postgres_url, stack):
        self.folder, self.stack, self.postgres = folder, stack, sa.make_url(postgres_url)
        self.ports = {port: str(free_port()) for port in ("3000", "3001", "4000")}
        self.manifests, self.url = manifests, f"http://127.0.0.1:{self.ports['3000']}"
        self.jobs = stack.enter_context(kubernetes_api(folder / "kubeconfig", self.start_pod))

        files = manifests["ConfigMap", "disco-dagster"]["data"]
        config = yaml.safe_load(self.moved(files["dagster.yaml"]))
        config["run_launcher"]["config"]["load_incluster_config"] = False
        config["run_monitoring"]["poll_interval_seconds"] = 1
        (folder / "dagster").mkdir()
        (folder / "dagster" / "dagster.yaml").write_text(yaml.safe_dump(config))
        (folder / "dagster" / "workspace.yaml").write_text(self.moved(files["workspace.yaml"]))

    def moved(self, text):
        moves = dict.fromkeys(("0.0.0.0", "disco-code", "disco-postgres"), "127.0.0.1") | {
            "/var/lib/disco": str(self.folder),
            "@/disco": f"@/{self.postgres.database}",
            "5432": str(self.postgres.port),
        }
        moves |= self.ports
        return re.sub("|".join(map(re.escape, moves)), lambda match: moves[match[0]], text)

    def environment(self, container):
        env = {"DAGSTER_EVENT_LOG_CONSUMER_DAEMON_INTERVAL_SECONDS": "1"}
        for source in container.get("envFrom", ()):
            if "configMapRef" in source:
                data = self.manifests["ConfigMap", source["configMapRef"]["name"]]["data"]
                env |= {name: self.moved(value) for name, value in data.items()}
        return (
            ENV
            | env
            | {
                entry["name"]: entry.get("value", self.postgres.password)
                for entry in container.get("env", ())
            }
        )

    def start_pod(self, pod):
        (container,) = pod["containers"]
        arguments = container.get("args") or map(self.moved, container["command"])
        has_token = pod.get("automountServiceAccountToken", True)
        env = self.environment(container) | {
            "KUBECONFIG": str(self.folder / ("kubeconfig" if has_token else "none"))
        }
        options = {"env": env, "cwd": self.folder, "log": self.folder / "pods.log"}
        return self.stack.enter_context(service(*arguments, **options))

    def start_probe(self, pod, probe):
        (container,) = pod["containers"]
        return self.start_pod({"containers": [container | container[probe]["exec"]]})

    def listens(self, port):
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", int(self.ports[port]))) == 0

    def pod_of(self, run):
        return eventually(lambda: self.jobs.get(f"dagster-run-{run.run_id}"))


@pytest.mark.timeout(900)
@pytest.mark.slow
def test_a_launch_on_kubernetes_survives_an_eviction_and_a_lost_node(manifests, tmp_path, postgres_url):
    # It crawls by a param. With a file to wait for, its results would be stale once that had changed.
    experiment = {"duration": 300, "workers": 2, "checkpoint_every": "0.5s"}
    quick = write_project(tmp_path / "quick", **experiment)
    expected = run_experiment(quick, home=tmp_path / "direct", backend="inline").replications
    file = write_project(tmp_path / "project", params={"nap_s": 0.1}, **experiment)
    code, webserver, daemon, reports = (
        manifests["Deployment", name]["spec"]["template"]["spec"] for name in SERVICES
    )

    with ExitStack() as stack:
        cluster = Cluster(manifests, tmp_path, postgres_url, stack)
        cluster.start_pod(code)
        reader = {"storage": {"postgres": {"postgres_url": postgres_url}}}
        instance = stack.enter_context(dg.DagsterInstance.local_temp(overrides=reader))
        eventually(lambda: cluster.listens("4000"))
        cluster.start_pod(webserver)
        cluster.start_pod(daemon)
        support.await_code_location(cluster.url)
        support.launch(cluster.url, "launch", {"experiment": str(file)})
        readiness = cluster.start_probe(code, "readinessProbe")

        for attempt, fate in enumerate((signal.SIGTERM, signal.SIGKILL)):
            run = eventually(lambda n=attempt: runs(instance, "line")[n:])[0]
            job, process = cluster.pod_of(run)
            saved = len(observations(instance, "checkpoint"))
            eventually(lambda n=saved: len(observations(instance, "checkpoint")) > n)
            process.send_signal(fate)
            process.wait()
        liveness = cluster.start_probe(daemon, "livenessProbe")
        cluster.start_pod(reports)
        ((_, summary),) = eventually(lambda: materializations(instance, "summary"))
        eventually(lambda: cluster.listens("3001"))
        assert support.fetch(summary["open_report"]) == Path(summary["report"]).read_bytes()

        assert readiness.wait() == liveness.wait() == 0
        replications = materializations(instance, "replication")
        assert digests(replications) == {each.repid: each.digest for each in expected}
        assert replications[0][1]["resumed_from"] > 0
        container = assert_restricted(job | {"apiVersion": "batch/v1", "kind": "Job"})
        assert container["image"] == code["containers"][0]["image"]
        # Two replications at once, of two workers each.
        assert container["resources"]["requests"] == {"cpu": "4", "memory": f"{1024 + 4 * 512}Mi"}
        assert cluster.postgres.password not in json.dumps(job)
