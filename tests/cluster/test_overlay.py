import shutil
import subprocess

import kubernetes_validate
import yaml

from tests.support.services import ROOT, require


def test_the_overlay_builds_and_its_servers_share_the_runs_home_and_image():
    require(shutil.which("kubectl"), "kubernetes-client")
    built = subprocess.run(["kubectl", "kustomize", ROOT / "deploy/cluster"], capture_output=True, check=True)
    found = {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(built.stdout)}
    for resource in found.values():
        kubernetes_validate.validate(resource, "1.30", strict=True)

    settings = found["ConfigMap", "disco-env"]["data"]
    service, port = settings["DISCO_ZOOKEEPER__HOSTS"].split(":")
    assert found["Service", service]["spec"]["ports"] == [{"port": int(port)}]

    pod = found["Deployment", "disco-server"]["spec"]["template"]["spec"]
    [server] = pod["containers"]
    assert server["image"] == settings["DAGSTER_CURRENT_IMAGE"]
    assert [mount["mountPath"] for mount in server["volumeMounts"]] == [settings["DISCO_HOME"]]
    assert (
        float(server["command"][server["command"].index("--grace-s") + 1])
        < pod["terminationGracePeriodSeconds"]
    )
