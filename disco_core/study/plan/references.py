"""What each home needs of a store, written into the store, so that no home cleans away another's."""

from __future__ import annotations

from collections.abc import Iterator

from msgspec import Struct

from disco_core.model.bundles.shipping import code_keys
from disco_core.replication.store import series_of
from disco_core.storage import keys
from disco_core.storage.records import Damaged, pack, unpack
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import Plan

_FORMAT, _VERSION = "reference", 1


class Reference(Struct):
    """One plan's claim on the store."""

    series: set[str]
    inputs: set[str]


def refer_to(home: Home, plan: Plan) -> None:
    """Keeps other homes from removing the plan's results and inputs, until this home drops the plan."""
    reference = Reference({series_of(job) for job in plan.jobs.values()}, inputs_of(home, plan))
    home.blobs.put(keys.reference(home.id, plan.digest), pack(_FORMAT, _VERSION, reference))


def references_of_others(home: Home) -> Iterator[Reference]:
    """Raises Damaged rather than take a reference that cannot be read for none."""
    own = keys.reference(home.id)
    for key in home.blobs.list(keys.reference()):
        if keys.prefix_of(key) != own and is_digest(keys.name_of(key)):
            try:
                yield unpack(_FORMAT, _VERSION, home.blobs.get(key), Reference)
            except KeyError:
                continue  # Its home has just dropped it.
            except Damaged as error:
                raise Damaged(f"{key} in {home.blobs.url}: {error} Delete it to clean up.") from None


def is_digest(name: str) -> bool:
    """Whether a name has the form of a plan's digest."""
    return len(name) == 32 and set(name) <= set("0123456789abcdef")


def inputs_of(home: Home, plan: Plan) -> set[str]:
    """The keys of the blobs that a plan's jobs are made from."""
    inputs: set[str] = set()
    if plan.model.is_code:
        inputs.update(code_keys(home.blobs.get, plan.model.digest))
    for job in plan.jobs.values():
        inputs |= {keys.scenario(job.scenario), keys.partitioning(job.partitioning), *job.varied_keys()}
        if job.carried:
            inputs.add(keys.code(job.carried))
    for variant in plan.experiment.variants:
        if variant.scenario.startswith(keys.NO_TABLES) and variant.scenario != keys.NO_TABLES:
            inputs.add(keys.tables(variant.scenario.removeprefix(keys.NO_TABLES)))
    return inputs
