import hashlib
import re

import dagster as dg
import pytest

from disco_assets import internals
from disco_core.study.home.home import Home
from disco_pipeline import instance as instances
from tests.support.services import ROOT, wait_until

KEYS = ["a", "b", "c"]


@dg.asset(partitions_def=dg.StaticPartitionsDefinition(KEYS), backfill_policy=dg.BackfillPolicy.single_run())
def thing(context):
    context.log_event(dg.AssetObservation("thing", partition="b"))
    return dg.MaterializeResult(data_version=dg.DataVersion("one"))


def history(instance):
    """What a run leaves, as an instance of Dagster's own class reads it."""
    ends = {"dagster/asset_partition_range_start": "a", "dagster/asset_partition_range_end": "c"}
    run_id = dg.materialize([thing], instance=instance, tags=ends).run_id
    with dg.DagsterInstance.local_temp(instance.root_directory) as plain:
        (record,) = plain.get_asset_records([thing.key])
        events = [each.dagster_event for each in plain.all_logs(run_id) if each.dagster_event]
        return (
            sorted((event.event_type_value, event.partition or "") for event in events),
            plain.get_status_by_partition(thing.key, KEYS, thing.partitions_def),
            [each.partition_key for each in plain.fetch_observations(thing.key, 9).records],
            [(each["dagster/data_version"]) for each in plain.get_event_tags_for_asset(thing.key)],
            record.asset_entry.last_run_id == run_id,
            record.asset_entry.last_materialization_record
            == plain.fetch_materializations(thing.key, 1).records[0],
        )


def quick(folder, **overrides):
    folder.mkdir()
    overrides |= {"instance_class": {"module": internals.__name__, "class": "QuickInstance"}}
    return dg.DagsterInstance.local_temp(str(folder), overrides)


def storage_of(url):
    return {"storage": {"postgres": {"postgres_url": url}}} if url.startswith("postgres") else {}


def test_it_stores_what_dagster_stores_and_so_does_its_fallback(tmp_path, monkeypatch):
    with dg.DagsterInstance.local_temp(str(tmp_path)) as plain:
        expected = history(plain)
    with quick(tmp_path / "tuned") as tuned:
        assert tuned.is_tuned and history(tuned) == expected

    monkeypatch.setitem(internals._SQLITE_METHODS, "_connect", ["renamed"])
    monkeypatch.setattr(internals, "_REFERENCE_MODULE", "dagster.moved")
    with quick(tmp_path / "fallen") as fallen:
        assert not fallen.is_tuned and history(fallen) == expected


@pytest.mark.parametrize("has_moved", [False, True])
def test_it_lists_the_keys_that_dagster_lists(database_url, tmp_path, monkeypatch, has_moved):
    if has_moved:
        monkeypatch.setattr(internals, "_ALL_KEYS", dict.fromkeys(internals._ALL_KEYS, "SELECT 1 FROM gone"))
    with quick(tmp_path / "home", **storage_of(database_url)) as instance:
        assert instance.is_tuned and instance.get_dynamic_partitions("repid") == []
        for name, keys in [("repid", ["z", "007", 'é, "b"\n']), ("other", ["y"]), ("repid", ["[1]", "a"])]:
            instance.add_dynamic_partitions(name, keys)
        instance.delete_dynamic_partition("repid", "z")
        instance.add_dynamic_partitions("repid", ["z"])
        assert instance.get_dynamic_partitions("repid") == ["007", 'é, "b"\n', "[1]", "a", "z"]
        if existing := getattr(instance, "get_existing_dynamic_partitions", None):  # Newer than 1.13.0.
            assert existing("repid", ["y", "a", *(f"{number:03d}" for number in range(1000))]) == {"a", "007"}


def test_it_finds_the_unfinished_partitions_that_dagster_finds(database_url, tmp_path):
    method = "get_latest_asset_partition_materialization_attempts_without_materializations"
    with quick(tmp_path / "home", **storage_of(database_url)) as instance:
        log = instance.event_log_storage

        def unfinished():
            found = getattr(log, method)(thing.key)
            assert found == getattr(type(log), method)(log, thing.key)
            return {key: run_id for key, (run_id, _) in found.items()}

        def plan(key):
            job = dg.Definitions([thing]).resolve_implicit_global_asset_job_def()
            return instance.create_run_for_job(job, tags={"dagster/partition": key}).run_id

        runs = {key: plan(key) for key in "abb"}
        assert unfinished() == runs
        for key in "ac":
            instance.report_runless_asset_event(dg.AssetMaterialization(thing.key, partition=key))
        later = plan("c")
        assert unfinished() == {"b": runs["b"], "c": later}
        instance.wipe_assets([thing.key])
        assert unfinished() == {}


def test_whoever_watches_a_run_hears_of_each_event(tmp_path):
    heard = []
    with quick(tmp_path / "home") as instance:
        run = instance.add_run(dg.DagsterRun("job"))
        instance.report_engine_event("first", run)
        instance.watch_event_logs(run.run_id, None, lambda event, _: heard.append(event.message))
        instance.report_engine_event("second", run)
        wait_until(lambda: len(heard) == 2)


def test_no_other_module_imports_what_is_private_to_dagster():
    sources = [path for folder in ("assets", "disco_pipeline") for path in (ROOT / folder).rglob("*.py")]
    private = re.compile(r"(from|import) dagster\w*\._|\bdg\._")
    assert len(sources) > 20 and [path for path in sources if private.search(path.read_text())] == []


@pytest.mark.parametrize("is_edited", [False, True])
def test_an_earlier_default_configuration_is_replaced_unless_edited(tmp_path, monkeypatch, is_edited):
    earlier, config = b"telemetry: {enabled: false}\n", tmp_path / "dagster" / "dagster.yaml"
    monkeypatch.setattr(instances, "_EARLIER_DEFAULTS", {hashlib.sha256(earlier).hexdigest()})
    config.parent.mkdir()
    config.write_bytes(earlier + b"# Mine.\n" * is_edited)
    with instances.open_instance(Home(tmp_path)) as instance:
        assert instance.is_tuned
    assert ("# Mine." if is_edited else "instance_class") in config.read_text()
