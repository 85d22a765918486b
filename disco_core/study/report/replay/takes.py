"""What one replication has to show: its visits, what its model said, and its network."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from disco_core.model.scene import MOST_VISITS, SCENE_TABLE, VISITS_TABLE
from disco_core.replication.inputs import load_partitioning
from disco_core.replication.job import Job, Replay
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.study.analysis.replications import Replication
from disco_core.study.report.parts.tiers import flow_of
from disco_core.study.report.replay.rerun import Rerun

EPOCHS = ["arrival", "start", "end", "exit"]
_NEEDED_OF_VISITS = {"job", "station", "arrival", "start", "exit"}
_SCENE_COLUMNS = ["node", "kind", "key", "text", "value", "time", "until"]

Link = tuple[str, str]


@dataclass
class Take:
    """It is whole up to `until`, and its run goes on to `end`. `scene` is in order of time."""

    replication: Replication
    visits: pd.DataFrame
    scene: pd.DataFrame
    places: list[str]
    links: list[Link]
    end: float
    until: float

    def said(self, kind: str) -> pd.DataFrame:
        """The scene's rows of one kind."""
        return self.scene[self.scene["kind"] == kind]


def take_of(rerun: Rerun, replay: Replay, store: BlobStore, shows_jobs: bool) -> Take:
    """`store` has the job's network."""
    replication, job, result = rerun.replication, rerun.job, rerun.result
    table = "visits"
    if VISITS_TABLE in result.tables:
        table = VISITS_TABLE
    visits, until = pd.DataFrame(), replay.until
    if shows_jobs:
        visits, until = _read_visits(rerun.rows(table), replay)
    scene = _read_scene(rerun.rows(SCENE_TABLE))
    take = Take(replication, visits, scene, [], [], job.duration, until)
    if job.model.is_function:
        take.end = _end_of_function(take)
    else:
        _add_network(take, job, store)
    if ENDED_AT in result.metrics and job.sampling:
        take.end = result.metrics[ENDED_AT].value
    take.until = min([until, take.end, *take.said("full")["time"]])
    return take


def _read_visits(pieces: Iterable[pa.Table], replay: Replay) -> tuple[pd.DataFrame, float]:
    """Those that reach into the window, and where that must end to hold no more than it can."""
    visits, until = pd.DataFrame(), replay.until
    for piece in pieces:
        if not _are_visits(piece):
            break
        rows = _with_all_columns(piece.to_pandas())
        rows = rows[(rows["arrival"] <= until) & ~(rows["exit"] < replay.start)]
        if len(rows):
            visits = pd.concat([visits, rows], ignore_index=True)
            arrivals = np.sort(visits["arrival"][visits["arrival"] > replay.start].to_numpy())
            if len(arrivals) > MOST_VISITS:
                until = _just_before(arrivals[MOST_VISITS])
                visits = visits[visits["arrival"] <= until]
    return visits, until


def _just_before(epoch: float) -> float:
    return math.nextafter(epoch, 0)


def _are_visits(rows: pa.Table) -> bool:
    if not _NEEDED_OF_VISITS.issubset(rows.column_names):
        return False
    return all(
        str(field.type) in ("double", "int64", "null") for field in rows.schema if field.name in EPOCHS
    )


def _with_all_columns(rows: pd.DataFrame) -> pd.DataFrame:
    if "end" not in rows:
        rows["end"] = rows["exit"].where(rows["start"].notna())
    if "class" not in rows:
        rows["class"] = ""
    rows = rows[["job", "station", "class", *EPOCHS]].astype(dict.fromkeys(EPOCHS, float))
    return rows.assign(**{name: rows[name].fillna("").astype(str) for name in ("station", "class")})


def _read_scene(pieces: Iterable[pa.Table]) -> pd.DataFrame:
    tables = [piece.select(_SCENE_COLUMNS) for piece in pieces]
    if not tables:
        return pd.DataFrame(columns=_SCENE_COLUMNS).astype(dict.fromkeys(_SCENE_COLUMNS[4:], float))
    return pa.concat_tables(tables).to_pandas().sort_values("time", kind="stable")


def _end_of_function(take: Take) -> float:
    """Where its own clock stopped."""
    ends = take.said("end")["value"]
    if len(ends):
        return float(ends.iloc[0])
    if len(take.visits):
        return float(np.nanmax(take.visits[EPOCHS].to_numpy()))
    return 0.0


def _add_network(take: Take, job: Job, store: BlobStore) -> None:
    """That of the vertices, or that of the nodes if a level is kept under other keys."""
    scenario = Scenario.from_bytes(store.get(keys.scenario(job.scenario)))
    take.places = scenario.tables["vertices"]["key"].to_pylist()
    source, target = flow_of(scenario)
    is_level = take.scene["kind"].isin(("level", "interval"))
    if len(take.visits):
        if is_level.any():  # Jobs are shown in their place, however soon the levels have filled the window.
            take.scene = take.scene[~is_level & (take.scene["kind"] != "full")]
        if not take.visits["station"].isin(take.places).all():
            take.places, source, target = [], source[:0], target[:0]
    elif not take.scene["key"][is_level].isin(take.places).all():
        topology = load_partitioning(store, job.partitioning).topology
        take.places = list(topology.nodes)
        source, target = topology.source % len(take.places), topology.target % len(take.places)
        take.scene = _summed(take.scene, "node")
    elif (take.scene["kind"] == "interval").any() or _share_a_key(take.scene[is_level]):
        take.scene = _summed(take.scene, "key")
    pairs = dict.fromkeys(zip(source.tolist(), target.tolist(), strict=True))
    take.links = [(take.places[one], take.places[other]) for one, other in pairs]


def _share_a_key(rows: pd.DataFrame) -> bool:
    return bool(rows.drop_duplicates(["node", "key"])["key"].duplicated().any())


def _summed(scene: pd.DataFrame, by: str) -> pd.DataFrame:
    """With one level for each value of that column, in place of its keys' levels and intervals."""
    levels, intervals = (scene[scene["kind"] == kind] for kind in ("level", "interval"))
    steps = levels["value"] - levels.groupby(["node", "key"])["value"].shift(fill_value=0.0)
    endings = intervals.assign(time=intervals["until"], value=-intervals["value"])
    changes = pd.concat([levels.assign(value=steps), intervals, endings], ignore_index=True)
    changes = changes.sort_values("time", kind="stable")
    totals = changes.groupby(by)["value"].cumsum().round(9)
    summed = changes.assign(kind="level", key=changes[by], value=totals)
    return pd.concat([scene[~scene["kind"].isin(("level", "interval"))], summed], ignore_index=True)
