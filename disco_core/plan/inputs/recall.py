"""Remembers a preflight, so that a run with the same inputs need not import the model to learn its plan."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import msgspec

from disco_core.bundles.requirements import missing_packages
from disco_core.errors import DiscoError
from disco_core.home.home import Home
from disco_core.model.contents import folder_digest
from disco_core.model.loading import Model, locate_model
from disco_core.plan.definition import Experiment
from disco_core.plan.inputs.sources import source_key
from disco_core.plan.plan import Preparation
from disco_core.provenance.stamps import Dependencies
from disco_core.replication.inputs import load_partitioning, present_of
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.records import checksum, pack, unpack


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


def remember(home: Home, key: str, preparation: Preparation, model: Model) -> None:
    home.files.put(key, pack("preflight", 1, (preparation, model._dependencies())))


def recall(home: Home, key: str) -> Preparation | None:
    """None unless all that the model has read is as it was, and all that the plan names is still stored."""
    with suppress(KeyError, DiscoError, msgspec.ValidationError):
        (plan, sources), read = unpack("preflight", 1, home.files.get(key), tuple[Preparation, Dependencies])
        if present_of(home.blobs, plan.model).difference(read) is None:
            for digest, partitioning in {(each.digest, each.partitioning) for each in sources.values()}:
                Scenario.from_bytes(home.blobs.get(keys.scenario(digest)))
                load_partitioning(home.blobs, partitioning)
            return Preparation(plan, {name: facts._replace(cached=True) for name, facts in sources.items()})
    return None
