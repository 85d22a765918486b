"""A checkpoint names the classes that a node kept by their modules of the time."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

from disco_core.model import ModelSpec
from disco_core.replication.attributes import load_attributes
from disco_core.scenario import Sheet
from tests.support.surface import exports

KEEPABLE = {
    "errors": "DiscoError InputError ModelError StorageError",
    "experiment.coordinator": "Listener",
    "experiment.results": "Results",
    "experiment.status": "ExperimentStatus",
    "graph.core": "Graph",
    "graph.mask": "GraphMask",
    "home.status": "ExperimentStatus",
    "kernel.events": "Event",
    "model.loading": "ModelRef",
    "model.orm": "OrmBundle",
    "model.spec": "MetricSpec ModelSpec NodeTypeSpec SimProcSpec",
    "scenario.columns": "Column",
    "scenario.files": "Source",
    "scenario.sheets": "Sheet",
    "scenario.store": "Listing",
    "tables.sheets": "Sheet",
}
"""The classes whose objects a node can get hold of, by the modules that the releases had them in."""

OF_A_SHEET = {"place", "columns", "is_whole", "_rows", "_cells", "_problems", "_rejected", "_found"}


class Holder:
    pass


def found(module, name):
    """What a checkpoint's attribute becomes, if it is that module's class or function."""
    holder = Holder()
    load_attributes(
        holder, f"(Vkept\nc{module}\n{name}\nd.".encode()
    )  # {"kept": module.name}, in protocol 0.
    return holder.kept


@pytest.mark.parametrize("module", KEEPABLE)
def test_a_class_is_found_under_the_path_that_a_release_gave_it(module):
    public = {name.rpartition(".")[2]: value for name, value in exports() if ".simpy." not in name}
    for name in KEEPABLE[module].split():
        kind = found(f"disco_core.{module}", name)
        assert kind.__name__ == name
        assert kind is public.get(name, kind)


@pytest.mark.parametrize(
    "path",
    [
        "experiment.api.run_experiment",
        "experiment.results.load_results",
        "graph.db.load_graph_for_scenario",
        "graph.extract.get_vertex_data",
        "model.loading.load_model",
        "scenario.reading.read_scenario",
    ],
)
def test_so_is_a_public_function(path):
    module, _, name = f"disco_core.{path}".rpartition(".")
    assert found(module, name) in [value for _, value in exports()]


def test_a_kept_spec_gains_the_keys_that_were_added_since():
    spec = ModelSpec.model_validate({"simprocs": ["flow"], "node-types": {"a": {"class": "nodes:A"}}})
    old = spec.model_copy()
    for key in ("report", "columns", "row_keys"):
        del vars(old)[key]
    assert pickle.loads(pickle.dumps(old)) == spec


def test_a_sheet_is_made_and_kept_as_in_the_release():
    sheet = Sheet("days.csv", np.array([2]), {"day": pa.array(["2026-01-05"])}, [])
    for name in vars(sheet).keys() - OF_A_SHEET:
        delattr(sheet, name)
    kept = pickle.loads(pickle.dumps(sheet))
    assert kept.filter(np.array([True])).dates("day")[0] == np.datetime64("2026-01-05")


@pytest.mark.parametrize("key", ["outside-digest", "outside_digest"])
def test_a_stored_spec_with_a_retired_key_opens(key):
    given = {"simprocs": ["flow"], "node-types": {"a": {"class": "nodes:A"}}}
    assert ModelSpec.model_validate(given | {key: ["wait"]}) == ModelSpec.model_validate(given)
