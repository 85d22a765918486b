import time

import dagster as dg
import pytest
import yaml
from dagster._core.storage.dagster_run import RunOpConcurrency
from kubernetes.config import ConfigException

from disco_assets.liveness import POOL, alive, fail_dead_runs, pool_slot
from tests.support.services import ROOT


class Waits(Exception):
    pass


def refuse():
    raise Waits


def test_the_pool_follows_an_edited_default_and_a_limit_of_its_own(tmp_path):
    def instance_with(limit):
        return dg.DagsterInstance.local_temp(
            str(tmp_path), {"concurrency": {"pools": {"default_limit": limit}}}
        )

    def slot():
        return pool_slot(instance, tmp_path / "pool", refuse)

    with instance_with(1) as instance:
        instance.event_log_storage.initialize_concurrency_limit_to_default(POOL)  # As the queue does.
    with instance_with(2) as instance:
        with slot(), slot(), pytest.raises(Waits), slot():
            pass
        instance.event_log_storage.set_concurrency_slots(POOL, 0)
        with pytest.raises(Waits), slot():
            pass


@pytest.mark.parametrize("status", [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED])
def test_an_old_run_with_no_lock_is_dead_only_once_its_log_is_silent(monkeypatch, status):
    def after_an_hour():
        now = time.time()
        monkeypatch.setattr(time, "time", lambda: now + 3600)

    pools = RunOpConcurrency(root_key_counts={}, has_unconstrained_root_nodes=True, all_pools={POOL})
    with dg.DagsterInstance.ephemeral() as instance:
        run = instance.add_run(dg.DagsterRun("simulate", status=status, run_op_concurrency=pools))
        after_an_hour()
        instance.report_engine_event("Its last step has just ended.", run)
        fail_dead_runs(instance)
        assert instance.get_run_by_id(run.run_id).status == status
        after_an_hour()
        fail_dead_runs(instance)
        assert instance.get_run_by_id(run.run_id).is_failure


def test_a_pod_with_no_right_to_launch_runs_jobs_and_sensors(tmp_path):
    config = yaml.safe_load((ROOT / "deploy" / "base" / "dagster.yaml").read_text())
    config["run_launcher"]["config"].update(load_incluster_config=False, kubeconfig_file=str(tmp_path / "no"))
    with dg.DagsterInstance.local_temp(str(tmp_path), {"run_launcher": config["run_launcher"]}) as instance:
        with pytest.raises(ConfigException):
            instance.run_launcher  # noqa: B018
        elsewhere = instance.add_run(dg.DagsterRun("simulate", status=dg.DagsterRunStatus.STARTED))
        (tmp_path / "alive").mkdir()
        (tmp_path / "alive" / elsewhere.run_id).touch()
        with alive(instance, instance.add_run(dg.DagsterRun("simulate"))):
            assert not instance.get_run_by_id(elsewhere.run_id).is_finished  # That is for run monitoring.
