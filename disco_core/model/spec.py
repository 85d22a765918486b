"""The schema of model.yml."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from disco_core.errors import InputError, suggestion
from disco_core.model.documents import Document, read_scalar
from disco_core.model.labels import MetricLabels
from disco_core.tables.conventions import Kind
from disco_core.tables.text import squash

OWN_COLUMNS = ("key", "node_type", "simproc", "source_key", "target_key", "weight", "min_delay", "load")
"""The columns of a scenario's tables that the engine reads."""

NO_DURATION = 2.0**-52
"""The duration of a function's experiment that states none."""

_KINDS = {"bool": "boolean", "int": "integer", "float": "number", "str": "text", "string": "text"}


def _module_and_name(reference: str) -> str:
    match = re.fullmatch(r"(\w+(?:\.\w+)*)[:.](\w+)", reference.strip().replace(".py:", ":"))
    if not match:
        raise ValueError(f'"{reference}" must name a module and something in it, such as nodes:Machine')
    return f"{match[1]}:{match[2]}"


def _as_list(value: Any) -> Any:
    if value is None:
        return []
    if isinstance(value, list | tuple):
        return value
    return [value]


def _as_pairs(value: Any) -> Any:
    """A single pair needs no list around it."""
    items = _as_list(value)
    if items and all(isinstance(item, str) for item in items):
        return [items]
    return items


def _rank(value: object) -> float:
    text = str(value).strip()
    match = re.fullmatch(r"p?(\d+(?:\.\d+)?) *%?", text)
    if not match or float(match[1]) > 100:
        raise ValueError(f"a percentile is a number from 0 to 100, such as 95, and not {text:.40}")
    rank = float(match[1])
    if 0 < rank < 1 and match[1] == text:
        raise ValueError(f"write {rank * 100:g} for that share of all, or {text}% for a percentile below 1")
    return rank


def _ranks(value: object) -> tuple[float, ...]:
    ranks = sorted(set(map(_rank, _as_list(value))))
    if not ranks:
        raise ValueError("it needs at least one percentile, such as [50, 95]")
    return tuple(ranks)


Ranks = Annotated[tuple[float, ...], BeforeValidator(_ranks)]
Name = Annotated[str, Field(min_length=1)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]
Reference = Annotated[str, AfterValidator(_module_and_name)]


class SimProcSpec(Document):
    """One layer of the graph."""

    edge_data_table: Name | None = None
    cyclic: bool = False
    min_delay: float = Field(default=0.0, ge=0, allow_inf_nan=False)

    @model_validator(mode="after")
    def _delay_needs_cycles(self) -> SimProcSpec:
        if self.min_delay and not self.cyclic:
            raise ValueError("min-delay binds only in a cyclic layer; remove it, or add cyclic: true")
        return self


class NodeTypeSpec(Document):
    """A kind of node: its class, its data, and how its vertices are grouped."""

    class_ref: Reference = Field(alias="class")
    node_data_table: Name | None = None
    distinct_nodes: Names = ()
    self_relations: Annotated[tuple[tuple[Name, Name], ...], BeforeValidator(_as_pairs)] = ()


class MetricSpec(MetricLabels):
    """How the report treats a metric, and the percentiles that it always has."""

    percentiles: Ranks = ()


class SectionSpec(Document):
    """A section that the model adds to the report. Metrics that were not logged are left out of it."""

    title: Name
    note: str | None = None
    when: Names = ()
    lines: Annotated[tuple[Names, ...], BeforeValidator(_as_list)] = ()
    mark: Name | None = None
    recovery: Name | None = None
    by: Literal["variant", "key", "subscript"] = "variant"
    bars: Names = ()
    rest: Name | None = None
    table: Names = ()
    only: Names = ()
    rank: Names = ()
    leader: Name | None = None

    @model_validator(mode="after")
    def _shows_something(self) -> SectionSpec:
        if not (self.lines or self.bars or self.table):
            raise ValueError("a section needs lines, bars or table")
        for key, needed in (("mark", "lines"), ("recovery", "lines"), ("rest", "bars"), ("leader", "rank")):
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} needs {needed}")
        return self


class ReplaySpec(Document):
    """What a replay shows: the `params` that it sets, and a `level` to shade by or a function to ask."""

    params: dict[Name, Any] = Field(default_factory=dict)
    level: Name | None = None
    show: Reference | None = None


class ColumnSpec(Document):
    """What a column of a scenario's table holds. Its keys are those of a `Column`."""

    kind: Kind
    required: bool | None = None
    default: Any = None
    choices: Names = ()
    minimum: float | None = None
    maximum: float | None = None
    unlimited: bool = False

    @model_validator(mode="before")
    @classmethod
    def _kind_alone(cls, given: Any) -> Any:
        if isinstance(given, str):
            return {"kind": given}
        return given

    @field_validator("kind", mode="before")
    @classmethod
    def _kind_as_typed(cls, given: Any) -> Any:
        if isinstance(given, str):
            return _KINDS.get(squash(given), squash(given))
        return given

    @field_validator("default")
    @classmethod
    def _default_as_typed(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str) or info.data.get("kind") in ("text", None):
            return given
        if squash(given) in ("inf", "unlimited"):
            return math.inf
        return read_scalar(given.strip())

    @model_validator(mode="after")
    def _default_fits(self) -> ColumnSpec:
        if self.default is None:
            return self
        if self.kind == "label":
            raise ValueError("a label takes no default")
        if self.kind == "boolean" and not isinstance(self.default, bool):
            raise ValueError("its default must be yes or no")
        if self.kind == "text" and not isinstance(self.default, str):
            raise ValueError("its default must be text; put it in quotes")
        if self.kind not in ("text", "boolean") and type(self.default) not in (int, float):
            raise ValueError("its default must be a number, or .inf")
        return self


class ModelSpec(Document):
    """A valid model.yml, frozen, with _ for - in its keys. `simprocs` is in the order of the layers."""

    name: str | None = None
    version: str | None = None
    description: str | None = None
    simprocs: dict[Name, SimProcSpec] = Field(min_length=1)
    node_types: dict[Name, NodeTypeSpec] = Field(min_length=1)
    default_edge_data_table: Name | None = None
    tables: Names = ()
    optional_tables: Names = ()
    columns: dict[Name, dict[Name, ColumnSpec]] = Field(default_factory=dict)
    row_keys: dict[Name, Names] = Field(default_factory=dict)
    params: dict[Name, Any] | None = None
    choices: dict[Name, Names] = Field(default_factory=dict)
    metrics: dict[Name, MetricSpec] = Field(default_factory=dict)
    report: tuple[SectionSpec, ...] = ()
    replay: ReplaySpec = ReplaySpec()
    scenario_reader: Reference | None = None
    scenario_writer: Reference | None = None
    scenario_fitter: Reference | None = None
    check: Reference | None = None
    describe: Reference | None = None
    orm: Reference | None = None
    propose_ranges: Reference | None = None
    propose_steps: Reference | None = None

    @property
    def node_tables(self) -> list[str]:
        """The names of the node types' data tables, each once."""
        names = (node_type.node_data_table for node_type in self.node_types.values())
        return list(dict.fromkeys(filter(None, names)))

    @property
    def edge_tables(self) -> list[str]:
        """The names of the edge data tables that some simproc uses, each once."""
        return list(dict.fromkeys(filter(None, map(self.edge_table_of, self.simprocs))))

    def edge_table_of(self, simproc: str) -> str | None:
        """A simproc's own edge data table, or else the default, or None. An unknown simproc is a KeyError."""
        return self.simprocs[simproc].edge_data_table or self.default_edge_data_table

    def percentiles(self, asked: Mapping[str, Any]) -> dict[str, tuple[float, ...]]:
        """By tally, the percentiles that the model always has and those that are asked for."""
        ranks = {name: metric.percentiles for name, metric in self.metrics.items() if metric.percentiles}
        for name, more in asked.items():
            ranks[name] = tuple(sorted({*ranks.get(name, ()), *map(float, more)}))
            if not all(0 <= rank <= 100 for rank in ranks[name]):
                raise InputError(f'The percentiles of "{name}" must lie from 0 to 100.')
        return ranks

    @property
    def references(self) -> list[str]:
        """Each `module:name` that a run may need. None needs the `scenario-fitter`."""
        classes = (node_type.class_ref for node_type in self.node_types.values())
        hooks = self.scenario_reader, self.check, self.orm, self.propose_ranges, self.propose_steps
        return list(filter(None, (*classes, *hooks, self.scenario_writer, self.describe, self.replay.show)))

    @model_validator(mode="before")
    @classmethod
    def _without_retired_keys(cls, given: Any) -> Any:
        """Stored archives, bundles and shipped code hold specs that have a key of an earlier release."""
        if not isinstance(given, dict):
            return given
        return {key: value for key, value in given.items() if key not in ("outside-digest", "outside_digest")}

    @field_validator("simprocs", "metrics", mode="before")
    @classmethod
    def _as_mapping(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {name: {} if options is None else options for name, options in given.items()}
        names = _as_list(given)
        if not all(isinstance(name, str) for name in names):
            raise ValueError("list names only (in quotes, if they look like numbers), or use a mapping")
        repeated = _repeated(names)
        if repeated:
            raise ValueError(f'"{repeated}" is listed twice')
        return {name: {} for name in names}

    @field_validator("node_types")
    @classmethod
    def _relations_point_down(
        cls, node_types: dict[str, NodeTypeSpec], info: ValidationInfo
    ) -> dict[str, NodeTypeSpec]:
        order = list(info.data.get("simprocs", ()))
        for name, node_type in node_types.items() if order else ():
            for higher, lower in node_type.self_relations:
                relation = f"the self-relation [{higher}, {lower}] of {name}"
                unknown = next((each for each in (higher, lower) if each not in order), None)
                if unknown:
                    raise ValueError(f'{relation} names no simproc "{unknown}".{suggestion(unknown, order)}')
                if order.index(higher) >= order.index(lower):
                    raise ValueError(f"{relation} must lead from an earlier simproc to a later one")
        return node_types

    @model_validator(mode="after")
    def _choices_are_for_params(self) -> ModelSpec:
        unknown = next((name for name in self.choices if name not in (self.params or ())), None)
        if unknown:
            raise ValueError(
                f'choices has "{unknown}", but params has not.{suggestion(unknown, self.params or ())}'
            )
        return self

    @model_validator(mode="after")
    def _columns_are_of_tables(self) -> ModelSpec:
        known = [
            "vertices",
            "edges",
            *self.node_tables,
            *self.edge_tables,
            *self.tables,
            *self.optional_tables,
        ]
        for table, columns in self.columns.items():
            if table not in known:
                raise ValueError(f'columns has "{table}", which is none of the tables: {", ".join(known)}')
            own = {"vertices": OWN_COLUMNS[:2], "edges": OWN_COLUMNS[2:7]}.get(table, ())
            fixed = set(map(squash, (*own, "key", "source_key", "target_key")))
            name = next((name for name in columns if squash(name) in fixed), None)
            if name:
                raise ValueError(f'columns has "{name}" of {table}, whose kind is fixed')
        return self

    @model_validator(mode="after")
    def _tables_are_distinct(self) -> ModelSpec:
        edge_tables = [simproc.edge_data_table for simproc in self.simprocs.values()]
        names = [
            "vertices",
            "edges",
            *self.node_tables,
            *self.tables,
            *self.optional_tables,
            self.default_edge_data_table,
            *edge_tables,
        ]
        repeated = _repeated([name.casefold() for name in names if name])
        if repeated:
            raise ValueError(f'the table name "{repeated}" has two uses; give each table a name of its own')
        odd = next((name for name in names if name and not re.fullmatch(r"\w[\w .-]*", name)), None)
        if odd:
            raise ValueError(
                f'the table name "{odd}" cannot name a file; use letters, digits and underscores'
            )
        return self


def _repeated(names: list[str]) -> str | None:
    return next((name for index, name in enumerate(names) if name in names[:index]), None)
