import dagster as dg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from disco_assets.partitions import REPIDS, add_repids, by_repid
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Variant
from disco_core.study.plan.file import load_experiment
from tests.support.projects import write_project

registrations = st.tuples(
    st.sampled_from(["a", "a b", "b"]),
    st.lists(st.sampled_from(["x", "y", "x.1"]), min_size=1, unique=True),
    st.integers(1, 3),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("project")


@settings(max_examples=15)
@given(st.lists(registrations, min_size=3, max_size=6))
def test_each_experiments_range_holds_its_own_repids_and_no_others(folder, history):
    template, expected = load_experiment(write_project(folder)), {}
    with dg.DagsterInstance.ephemeral() as instance:
        for name, variants, count in history:
            variants = tuple(Variant(variant, {}, "") for variant in variants)
            experiment = replace(template, name=name, variants=variants, max_replications=count)
            add_repids(instance, Home(folder / "home"), experiment, count)
            expected[name] = [f"{name}.{each.name}.{n:04d}" for n in range(count) for each in variants]

        with dg.partition_loading_context(dynamic_partitions_store=instance):
            for repids in expected.values():
                keys = dg.PartitionKeyRange(repids[0], repids[-1])
                assert by_repid.get_partition_keys_in_range(keys) == repids
        assert len(instance.get_dynamic_partitions(REPIDS)) == sum(map(len, expected.values()))
