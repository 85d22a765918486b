"""The key of each blob. Stored homes hold these, so a spelling never changes.

A function that takes a name gives the prefix of all such blobs when it is left out.
"""

from __future__ import annotations

NO_TABLES = "tables:"
"""The source of a function that has no scenario. With a digest after it, that of tables from Python."""

# In the blob store, which workers and other homes may share.


def scenario(digest: str = "") -> str:
    """A scenario's checked tables."""
    return _key("scenarios", digest)


def partitioning(name: str = "") -> str:
    """The placement of a scenario's nodes on workers."""
    return _key("partitionings", name)


def bundle(digest: str = "") -> str:
    """A model's folder, packed."""
    return _key("bundles", digest)


def code(digest: str = "") -> str:
    """A model that has no folder."""
    return _key("code", digest)


def tables(digest: str = "") -> str:
    """A user's tables that have no files."""
    return _key("tables", digest)


def result(fingerprint: str = "") -> str:
    """One result, as the releases before packs stored it."""
    return _key("results", fingerprint)


def pack(series: str, block: str = "", name: str = "") -> str:
    """Results of one variant."""
    return _key("results", f"{series}.packs", block, name)


def reference(home: str = "", plan: str = "") -> str:
    """What a home's plan needs of the store."""
    return _key("references", home, plan)


def rows(fingerprint: str = "", name: str = "") -> str:
    """The rows that a replication recorded."""
    return _key("rows", fingerprint, name)


def checkpoint(fingerprint: str, name: str = "") -> str:
    """One blob of a replication's checkpoints."""
    return _key("checkpoints", fingerprint, name)


def stop(ticket: str) -> str:
    """Its presence asks an executor's task to stop."""
    return _key("stops", ticket)


def prefix_of(key: str) -> str:
    """All of a key before its last slash."""
    return key.rpartition("/")[0]


def name_of(key: str) -> str:
    """The part of a key after its last slash."""
    return key.rpartition("/")[2]


# In the home folder itself.


def experiment(name: str) -> str:
    """The prefix of all that a home keeps of one experiment."""
    return _key("experiments", name)


def current_plan(name: str) -> str:
    """The plan that the experiment has now."""
    return _key(experiment(name), "plan")


def plan(name: str, digest: str) -> str:
    """One of the experiment's plans, by its digest."""
    return _key(experiment(name), "plans", digest)


def launch(name: str) -> str:
    """The experiment's latest launch."""
    return _key(experiment(name), "launch")


def input_stamps(name: str) -> str:
    """How the experiment's files stood when it was last planned."""
    return _key(experiment(name), "stamps")


def aside(name: str = "") -> str:
    """The home of a run that leaves the experiments alone."""
    return _key("aside", name)


def source(digest: str = "") -> str:
    """What reading a scenario's files gave."""
    return _key("sources", digest)


def _key(*parts: str) -> str:
    return "/".join(filter(None, parts))
