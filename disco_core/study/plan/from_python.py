"""The arguments of `simulate` as an experiment: its model, its tables and its keys."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from disco_core.errors import InputError
from disco_core.model.bundles.archive import bundle_digest
from disco_core.model.bundles.requirements import missing_packages
from disco_core.model.bundles.shipping import FUNCTION_SPEC, holding, kind_of, ship, ship_changes
from disco_core.model.code.objects import labelled, with_scenario_as_param
from disco_core.model.interface import Model
from disco_core.model.isolation.carrying import Uncopyable
from disco_core.model.loading import load_model, locate_model
from disco_core.model.node import Node
from disco_core.model.ready_made import ready_made_models
from disco_core.scenario.given import load_tables, store_tables
from disco_core.storage.keys import NO_TABLES
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import FUNCTION_IN_FILE, Experiment
from disco_core.study.plan.file import experiment_of_keys
from disco_core.study.plan.uncertain import as_in_a_file
from disco_core.tables.arrays import positions
from disco_core.tables.columns import Column
from disco_core.tables.conventions import Conventions
from disco_core.tables.source import Source
from disco_core.tables.text import squash


@contextmanager
def experiment_from(
    model: Any, scenario: Any, keys: dict[str, Any], home: Home, may_hold: bool
) -> Iterator[tuple[Experiment, str | None]]:
    """The experiment and, if it can run only in this process and this block, the reason."""
    home.create()
    keys = as_in_a_file(keys, home.blobs)
    if scenario is not None:
        keys.setdefault("scenario", scenario)
    if _takes_scenario(model):
        keys = with_scenario_as_param(keys)
    if isinstance(keys.get("variants"), Mapping):
        keys["variants"] = {str(name): _with_source(home, each) for name, each in keys["variants"].items()}
    keys = _with_source(home, keys)
    if isinstance(model, Model):
        model = model.ref.location
    if isinstance(model, str | os.PathLike):
        reference = os.fspath(model)
        name = re.sub(r".*[/:]|\..*", "", os.path.abspath(reference))
        experiment = experiment_of_keys({"name": _name(name), **plain(keys), "model": reference})
        yield with_callers_changes(experiment, home), None
        return

    code, name = _code_of(model)
    keys, objects = labelled(keys)
    # Checked before the tables are read for their layers, and before the code is captured.
    draft = experiment_of_keys({"name": _name(name), **plain(keys), "model": f"{kind_of(code)}:{'0' * 64}"})
    spec: dict[str, Any] = FUNCTION_SPEC
    if isinstance(code, dict):
        spec = _spec_of(code, draft, home)
    with ExitStack() as stack:
        why_held = None
        try:
            shipped = ship(home.blobs, code, objects, name, spec)
        except Uncopyable as error:
            if not may_hold:
                raise
            why_held = str(error)
            shipped = stack.enter_context(holding(home.blobs, code, objects, name, spec))
        yield replace(draft, model=shipped.ref.location), why_held


def with_callers_changes(experiment: Experiment, home: Home) -> Experiment:
    """Has a folder's model see what a Python caller has changed in the modules that it uses.

    A function brings that with its code. A model with packages of its own does not use the caller's.
    """
    if FUNCTION_IN_FILE.fullmatch(experiment.model) or bundle_digest(experiment.model):
        return experiment
    spec_file, location = locate_model(experiment.model, Path(experiment.file).parent)
    if spec_file in ready_made_models().values() or missing_packages(spec_file.parent):
        return experiment
    home.create()
    return replace(experiment, carried=ship_changes(home.blobs, load_model(location)))


def _code_of(model: Any) -> tuple[Any, str]:
    """A function, or node classes by type; and a name for it."""
    if _is_node_class(model):
        return {model.__name__: model}, model.__name__
    if isinstance(model, Mapping) and model and all(map(_is_node_class, model.values())):
        return {str(name): kind for name, kind in model.items()}, "-".join(map(str, model))
    if callable(model):
        return model, getattr(getattr(model, "func", model), "__name__", type(model).__name__)
    raise InputError(
        f"The model is {model!r:.80}; it must be a Node class, a dict of them by node type, a function, "
        "or a model's folder or name."
    )


def _takes_scenario(model: Any) -> bool:
    if not callable(model) or _is_node_class(model):
        return False
    try:
        return "scenario" in inspect.signature(model).parameters
    except ValueError:  # It is built in.
        return False


def _is_node_class(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Node)


def _name(text: str) -> str:
    return re.sub(r"[^\w+=%-]+", "-", text).strip("-")[:25] or "model"


def _with_source(home: Home, keys: Any) -> Any:
    if isinstance(keys, Mapping) and isinstance(keys.get("scenario"), Mapping):
        return {**keys, "scenario": store_tables(home.blobs, keys["scenario"])}
    return keys


def plain(value: Any) -> Any:
    """As YAML would have given it."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist") and np.ndim(value) < 3:
        return value.tolist()
    return value


def _spec_of(classes: dict[str, Any], experiment: Experiment, home: Home) -> dict[str, Any]:
    """What model.yml would say: a node for each vertex, and the layers and the tables that are there."""
    layers: dict[str, bool] = {}
    tables: dict[str, set[str]] = {}
    types: set[str] = set()
    for source in _sources(experiment, home):
        for layer, is_cyclic in _layers(source):
            layers[layer] = layers.get(layer, False) or is_cyclic
        others = (name for name in source.names if squash(name) not in ("vertices", "edges"))
        tables |= {name: set(map(squash, source.titles(name))) for name in others}
        vertices = source.read("vertices", [Column("node_type", required=False)])
        types |= set(vertices.columns["node_type"].drop_null().unique().to_pylist())
    if len(classes) == 1 and types and not types & classes.keys():
        only = classes.popitem()[1]
        classes.update(dict.fromkeys(sorted(types), only))
    edge_tables = [name for name, titles in tables.items() if {"sourcekey", "targetkey"} <= titles]
    return {
        "simprocs": {
            layer: {"cyclic": is_cyclic} for layer, is_cyclic in (layers or {"flow": False}).items()
        },
        "node-types": {name: {"class": "nodes:Node", "distinct-nodes": ["key"]} for name in classes},
        "tables": [name for name, titles in tables.items() if "key" in titles and name not in edge_tables],
        "default-edge-data-table": next(iter(edge_tables), None),
    }


def _sources(experiment: Experiment, home: Home) -> Iterator[Source]:
    conventions: Conventions = experiment.conventions
    for source in dict.fromkeys(variant.scenario for variant in experiment.variants):
        if source.startswith(NO_TABLES):
            yield Source("scenario", load_tables(home.blobs, source), conventions)
        elif os.path.isabs(source):
            yield Source(Path(source), None, conventions)
        elif home.has_database and home.scenario_store().has(source):
            yield Source(source, home.scenario_store().load(source).tables, conventions)


def _layers(source: Source) -> Iterator[tuple[str, bool]]:
    """Each layer, in the order of the rows, and whether it has a cycle."""
    if not source.has("edges"):
        return
    columns = [Column("simproc", required=False, default="flow"), Column("source_key"), Column("target_key")]
    sheet, vertices = source.read("edges", columns), source.read("vertices", [Column("key")])
    for end in ("source_key", "target_key"):
        sheet.lookup(end, vertices, "key")  # Gives each key the spelling of its vertex.
    edges = sheet.table.drop_null()
    for layer in dict.fromkeys(edges["simproc"].to_pylist()):
        own = edges.filter(positions(edges["simproc"], pa.array([layer])) >= 0)
        yield layer, _has_cycle(own["source_key"].to_pylist(), own["target_key"].to_pylist())


def _has_cycle(sources: list[str], targets: list[str]) -> bool:
    from graphlib import CycleError, TopologicalSorter

    sorter = TopologicalSorter[str]()
    for source, target in zip(sources, targets, strict=True):
        sorter.add(target, source)
    try:
        sorter.prepare()
    except CycleError:
        return True
    return False
