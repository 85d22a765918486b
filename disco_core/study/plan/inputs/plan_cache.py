"""The cache of plans, so that a run with the same inputs need not import the model to learn its plan."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import msgspec

from disco_core.errors import DiscoError
from disco_core.model.bundles.requirements import missing_packages
from disco_core.model.contents import folder_digest
from disco_core.model.loading import locate_model
from disco_core.replication.inputs import load_partitioning, present_of
from disco_core.replication.reuse import staleness
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.records import checksum, pack, unpack
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.inputs.sources import source_key
from disco_core.study.plan.launch import Launch
from disco_core.study.plan.plan import Preparation


def preflight_key(experiment: Experiment, home: Home) -> str | None:
    """A key for the experiment with its model's and its scenarios' files; None if they are not such files."""
    with suppress(DiscoError, OSError):
        spec_file, location = locate_model(experiment.model, Path(experiment.file).parent)
        digest = folder_digest(spec_file.parent)
        sources = sorted({variant.scenario for variant in experiment.variants})
        files = [source_key(home, digest, source, experiment.conventions) for source in sources]
        if all(files) and not missing_packages(spec_file.parent):
            return keys.source(checksum(msgspec.msgpack.encode((experiment, location, files))))
    return None


def cache_plan(home: Home, key: str, preparation: Preparation) -> None:
    """Keeps it under the `preflight_key` of its experiment."""
    home.files.put(key, pack("preflight", 2, preparation))


def cached_plan(home: Home, key: str, launch: Launch) -> Preparation | None:
    """None unless what the model has read is current, and all that the plan names is still stored."""
    with suppress(KeyError, DiscoError, msgspec.ValidationError):
        plan, sources, read = unpack("preflight", 2, home.files.get(key), Preparation)
        is_launched = launch.is_awaited and launch.is_of(plan)
        if not staleness(read, present_of(home.blobs, plan.model), is_of_this_launch=is_launched):
            for digest, partitioning in {(each.digest, each.partitioning) for each in sources.values()}:
                Scenario.from_bytes(home.blobs.get(keys.scenario(digest)))
                load_partitioning(home.blobs, partitioning)
            for key in {key for job in plan.jobs.values() for key in job.varied_keys()}:
                home.blobs.get(key)
            cached = {name: facts._replace(cached=True) for name, facts in sources.items()}
            return Preparation(plan, cached, read)
    return None
