"""The manifests on a real API server with RBAC. It has no nodes, so what it admits never starts."""

import json
import subprocess
import time
from contextlib import ExitStack

import dagster as dg
import pytest
import yaml
from dagster._core.launcher import LaunchRunContext, WorkerStatus

from tests.support.servers import listening
from tests.support.services import ROOT, conda_program, free_port, wait_until

pytestmark = pytest.mark.slow


@dg.job
def nothing():
    pass


class Server:
    def __init__(self, folder, stack):
        self.folder, self.port = folder, free_port()
        client, peer = free_port(), f"http://127.0.0.1:{free_port()}"
        etcd_url = f"http://127.0.0.1:{client}"
        etcd = {"listen-client-urls": etcd_url, "advertise-client-urls": etcd_url, "listen-peer-urls": peer}
        etcd |= {"initial-advertise-peer-urls": peer, "initial-cluster": f"default={peer}"}
        stack.enter_context(listening([conda_program("etcd"), *_flags(etcd)], client, cwd=folder))

        subprocess.run(["openssl", "genrsa", "-out", folder / "key", "2048"], check=True)
        (folder / "tokens").write_text("admin,admin,admin,system:masters\n")
        options = {
            "etcd-servers": etcd_url,
            "bind-address": "127.0.0.1",
            "advertise-address": "127.0.0.1",
            "endpoint-reconciler-type": "none",
            "secure-port": self.port,
            "cert-dir": folder,
            "authorization-mode": "RBAC",
            "token-auth-file": "tokens",
            "service-account-issuer": "https://127.0.0.1",
            "service-account-key-file": "key",
            "service-account-signing-key-file": "key",
            "service-cluster-ip-range": "10.0.0.0/24",
        }
        program = conda_program("kube-apiserver", "kubernetes-server")
        stack.enter_context(listening([program, *_flags(options)], self.port, cwd=folder))
        self.admin = self.kubeconfig("admin", "admin")
        wait_until(
            lambda: not self.kubectl("get --raw /readyz", check=False).returncode or time.sleep(1), 180
        )

    def kubeconfig(self, name, token):
        cluster = {"server": f"https://127.0.0.1:{self.port}", "certificate-authority": "apiserver.crt"}
        config = {
            "current-context": "test",
            "contexts": [
                {"name": "test", "context": {"cluster": "test", "user": name, "namespace": "disco"}}
            ],
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": name, "user": {"token": token}}],
        }
        (self.folder / name).write_text(json.dumps(config))
        return self.folder / name

    def account(self, name):
        request = json.dumps({"apiVersion": "authentication.k8s.io/v1", "kind": "TokenRequest"})
        reply = self.kubectl(
            f"create --raw /api/v1/namespaces/disco/serviceaccounts/{name}/token -f -", request
        )
        return self.kubeconfig(name, json.loads(reply.stdout)["status"]["token"])

    def kubectl(self, arguments, given=None, check=True):
        command = [conda_program("kubectl", "kubernetes-client"), "--kubeconfig", self.admin]
        command += ["--cache-dir", self.folder / "cache", *arguments.split()]
        ended = subprocess.run(command, input=given, capture_output=True, text=True, cwd=ROOT)
        assert not (check and ended.returncode), ended.stderr
        return ended

    def admits_pod_of(self, workload):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"generateName": "trial-"}}
        pod["spec"] = spec = workload["spec"]["template"]["spec"]
        for claim in workload["spec"].get("volumeClaimTemplates", ()):
            spec.setdefault("volumes", []).append({"name": claim["metadata"]["name"], "emptyDir": {}})
        ended = self.kubectl("create --raw /api/v1/namespaces/disco/pods -f -", json.dumps(pod), check=False)
        return ended.stderr or True


def _flags(options):
    return [f"--{name}={value}" for name, value in options.items()]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ExitStack() as stack:
        server = Server(tmp_path_factory.mktemp("kubernetes"), stack)
        server.kubectl("apply -k deploy/cluster")
        server.kubectl("create serviceaccount default")  # In a cluster, a controller does this.
        yield server


def instance_as(kubeconfig, folder):
    launcher = yaml.safe_load((ROOT / "deploy" / "base" / "dagster.yaml").read_text())["run_launcher"]
    launcher["config"].update(load_incluster_config=False, kubeconfig_file=str(kubeconfig), job_image="disco")
    return dg.DagsterInstance.local_temp(str(folder), {"run_launcher": launcher})


def submit(instance):
    origin = dg.reconstructable(nothing).get_python_origin()
    run = instance.create_run_for_job(nothing, job_code_origin=origin, status=dg.DagsterRunStatus.STARTING)
    instance.run_launcher.launch_run(LaunchRunContext(run, None))
    return run


def test_the_namespace_admits_each_pod_and_refuses_one_that_runs_as_root(server):
    workloads = json.loads(server.kubectl("get deployments,statefulsets -o json").stdout)["items"]
    assert len(workloads) >= 5 and [server.admits_pod_of(each) for each in workloads] == [True] * len(
        workloads
    )
    workloads[0]["spec"]["template"]["spec"]["securityContext"] = {"runAsUser": 0}
    assert "violates PodSecurity" in server.admits_pod_of(workloads[0])


def test_the_launchers_account_submits_watches_and_cancels_a_run(server, tmp_path):
    with instance_as(server.account("disco-launcher"), tmp_path) as instance:
        run = submit(instance)
        (job,) = json.loads(server.kubectl("get jobs -o json").stdout)["items"]
        assert job["metadata"]["name"] == f"dagster-run-{run.run_id}" and server.admits_pod_of(job) is True
        assert instance.run_launcher.check_run_worker_health(run).status == WorkerStatus.RUNNING
        assert instance.run_launcher.terminate(run.run_id)
        (job,) = json.loads(server.kubectl("get jobs -o json").stdout)["items"] or [None]
        assert job is None or "deletionTimestamp" in job["metadata"]


def test_a_run_pods_account_may_not_submit(server, tmp_path):
    with instance_as(server.account("default"), tmp_path) as instance, pytest.raises(Exception) as caught:
        submit(instance)
    assert "forbidden" in f"{caught.value} {caught.value.__cause__}".lower()
