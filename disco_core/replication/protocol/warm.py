"""What a worker keeps from one replication to the next."""

from __future__ import annotations

from disco_core.model.interface import ModelRef
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job, Stores
from disco_core.storage.blobs import BlobStore, open_store
from disco_core.storage.checkpoints import CheckpointStore, open_checkpoint_store

_KEPT_INPUTS = 2


class Resources:
    """The stores, opened once, and the inputs of the latest jobs. Threads may share one."""

    def __init__(self, stores: Stores) -> None:
        self.blobs: BlobStore = open_store(stores.blobs)
        self.checkpoints: CheckpointStore = open_checkpoint_store(self.blobs, stores.checkpoints)
        self._inputs: dict[tuple[ModelRef, str, str, str], Inputs] = {}

    def inputs(self, job: Job) -> Inputs:
        key = job.model, job.scenario, job.partitioning, job.carried
        inputs = self._inputs.pop(key, None)
        if inputs is None or inputs.model.tracker.has_changed():
            inputs = self._load(job)
        self._inputs = dict([*self._inputs.copy().items(), (key, inputs)][-_KEPT_INPUTS:])
        inputs.model.activate()
        return inputs

    def _load(self, job: Job) -> Inputs:
        """Another variant's model serves, unless something that it has read has changed."""
        for (model, _, _, carried), other in self._inputs.copy().items():
            if (model, carried) == (job.model, job.carried) and not other.model.tracker.has_changed():
                return other.of_variant(self.blobs, job)
        return Inputs.load(self.blobs, job)
