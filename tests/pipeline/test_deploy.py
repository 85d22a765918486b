"""deploy/, as far as it runs with no container engine: each container's command is a local process."""

import json
import re
import shutil
import signal
import subprocess
from contextlib import ExitStack

import dagster as dg
import kubernetes_validate
import pytest
import sqlalchemy as sa
import yaml

from disco_core.experiment.api import run_experiment
from tests.support import dagster as support
from tests.support.dagster import ENV, command, digests, finish, materializations, observations, runs, service
from tests.support.kubernetes_api import kubernetes_api
from tests.support.projects import write_project
from tests.support.services import ROOT, free_port, require, wait_until

COMPOSE = ROOT / "deploy" / "compose"
SERVICES = "disco-code", "disco-webserver", "disco-daemon"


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
    (password,) = (entry for entry in container["env"] if "PASSWORD" in entry["name"])
    assert "secretKeyRef" in password["valueFrom"]
    return container


def test_the_manifests_are_valid_and_their_pods_are_restricted_and_probed(manifests):
    for (kind, name), manifest in manifests.items():
        kubernetes_validate.validate(manifest, "1.33", strict=True)
        if kind in ("Deployment", "StatefulSet"):
            assert "livenessProbe" in assert_restricted(manifest)
        if kind == "Service":
            workload = manifests.get(("Deployment", name)) or manifests["StatefulSet", name]
            assert manifest["spec"]["selector"] == workload["spec"]["template"]["metadata"]["labels"]


def test_compose_runs_the_commands_of_the_manifests(manifests):
    services = yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]
    for name in SERVICES:
        (container,) = manifests["Deployment", name]["spec"]["template"]["spec"]["containers"]
        assert [services[name][key] for key in ("command", "image")] == [
            container["command"],
            container["image"],
        ]


def test_composes_instance_gives_the_digests_of_run_on_postgres(tmp_path, postgres_url):
    file, home = write_project(tmp_path), tmp_path / "home"
    (home / "dagster").mkdir(parents=True)
    shutil.copy(COMPOSE / "dagster.yaml", home / "dagster")
    env = ENV | {"DISCO_HOME": str(home), "DISCO_DATABASE__URL": postgres_url}
    found = json.loads(finish(command("disco", "materialize", file, "--json", env=env))[0])

    expected = run_experiment(file, home=tmp_path / "direct", backend="inline").replications
    assert [each["digest"] for each in found["replications"]] == [each.digest for each in expected]
    assert list(home.rglob("*.db")) == []


class Cluster:
    """The manifests with their paths, hosts and ports moved to this machine, and shorter polls."""

    def __init__(self, manifests, folder, postgres_url, stack):
        self.folder, self.stack, self.postgres = folder, stack, sa.make_url(postgres_url)
        self.ports = {"3000": str(free_port()), "4000": str(free_port())}
        self.manifests, self.url = manifests, f"http://127.0.0.1:{self.ports['3000']}"
        self.jobs = stack.enter_context(kubernetes_api(folder / "kubeconfig", self.start_pod))

        files = manifests["ConfigMap", "disco-dagster"]["data"]
        config = yaml.safe_load(self.moved(files["dagster.yaml"]))
        config["run_launcher"]["config"].update(
            load_incluster_config=False, kubeconfig_file=str(folder / "kubeconfig")
        )
        config["run_monitoring"]["poll_interval_seconds"] = 2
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
        env = {}
        for source in container["envFrom"]:
            if "configMapRef" in source:
                data = self.manifests["ConfigMap", source["configMapRef"]["name"]]["data"]
                env |= {name: self.moved(value) for name, value in data.items()}
        return (
            ENV
            | env
            | {entry["name"]: entry.get("value", self.postgres.password) for entry in container["env"]}
        )

    def start_pod(self, pod):
        (container,) = pod["containers"]
        arguments = container.get("args") or map(self.moved, container["command"])
        options = {"env": self.environment(container), "cwd": self.folder, "log": self.folder / "pods.log"}
        return self.stack.enter_context(service(*arguments, **options))

    def passes(self, pod, probe):
        (container,) = pod["containers"]
        process = command(
            *map(self.moved, container[probe]["exec"]["command"]), env=self.environment(container)
        )
        process.communicate()
        return process.returncode == 0

    def pod_of(self, run):
        return wait_until(lambda: self.jobs.get(f"dagster-run-{run.run_id}"), 240)


@pytest.mark.timeout(900)
def test_a_launch_on_kubernetes_survives_an_eviction_and_a_lost_node(manifests, tmp_path, postgres_url):
    gate = tmp_path / "gate"
    experiment = {"duration": 5000, "workers": 2, "checkpoint_every": "0.5s", "params": {"nap_s": str(gate)}}
    file = write_project(tmp_path / "project", nodes=support.GATED_NODES, **experiment)
    expected = run_experiment(file, home=tmp_path / "direct", backend="inline").replications
    gate.touch()
    code, webserver, daemon = (manifests["Deployment", name]["spec"]["template"]["spec"] for name in SERVICES)

    with ExitStack() as stack:
        cluster = Cluster(manifests, tmp_path, postgres_url, stack)
        cluster.start_pod(code)
        reader = {"storage": {"postgres": {"postgres_url": postgres_url}}}
        instance = stack.enter_context(dg.DagsterInstance.local_temp(overrides=reader))
        wait_until(lambda: cluster.passes(code, "readinessProbe"), 240)
        cluster.start_pod(webserver)
        cluster.start_pod(daemon)
        support.await_code_location(cluster.url)
        support.launch(cluster.url, experiment=str(file))

        for attempt, fate in enumerate((signal.SIGTERM, signal.SIGKILL)):
            run = wait_until(lambda n=attempt: runs(instance, "line")[n:], 240)[0]
            job, process = cluster.pod_of(run)
            saved = len(observations(instance, "checkpoint"))
            wait_until(lambda n=saved: len(observations(instance, "checkpoint")) > n, 240)
            process.send_signal(fate)
            process.wait()
        gate.unlink()
        wait_until(lambda: materializations(instance, "summary"), 240)

        assert cluster.passes(daemon, "livenessProbe")
        replications = materializations(instance, "replication")
        assert digests(replications) == {each.repid: each.digest for each in expected}
        assert replications[0][1]["resumed_from"] > 0
        container = assert_restricted(job | {"apiVersion": "batch/v1", "kind": "Job"})
        assert container["image"] == code["containers"][0]["image"]
        # Two replications at once, of two workers each.
        assert container["resources"]["requests"] == {"cpu": "4", "memory": f"{1024 + 4 * 512}Mi"}
        assert cluster.postgres.password not in json.dumps(job)
