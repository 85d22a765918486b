"""The scenarios that several benchmarks share."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.harness import interleave
from disco_core.model.loading import load_model
from disco_core.scenario import Scenario, Source
from tests.support.warm import Workload

MODELS = Path(__file__).parent / "models"
SHIPPED_MODELS = Path(__file__).parents[1] / "models"
SITES, SUCCESSORS, TOKENS_A_SITE = 1024, 8, 4
STATIONS, ARRIVAL_RATE = 50, 0.8


def phold_successors(sites=SITES, remote_share=None):
    """A row for each site. With `remote_share`, that share of the links joins two halves of the sites."""
    rng = np.random.default_rng(0)
    span = sites if remote_share is None else sites // 2
    table = rng.integers(span, size=(sites, SUCCESSORS))
    while (repeats := (np.diff(np.sort(table)) == 0).any(axis=1)).any():
        table[repeats] = rng.integers(span, size=(repeats.sum(), SUCCESSORS))
    if remote_share is None:
        return table
    is_upper = (np.arange(sites) >= span)[:, None] ^ (rng.random(table.shape) < remote_share)
    return table + span * is_upper


def phold(node_type, successors):
    keys = np.char.zfill(np.arange(len(successors)).astype(str), 6)
    tables = {
        "vertices": {"key": keys.tolist(), "node_type": [node_type] * len(keys)},
        "edges": {
            "simproc": ["hop"] * successors.size,
            "source_key": keys.repeat(SUCCESSORS).tolist(),
            "target_key": keys[successors.ravel()].tolist(),
        },
    }
    model = load_model(MODELS / "phold")
    return Workload(model, Scenario.from_tables(model, tables))


def python_line():
    model, (keys, sources, targets) = load_model(MODELS / "line"), _line()
    edges = {"simproc": ["jobs"] * len(sources), "source_key": sources, "target_key": targets}
    scenario = Scenario.from_tables(model, {"vertices": {"key": keys}, "edges": edges})
    return Workload(model, scenario, {"arrival_rate": ARRIVAL_RATE})


def queueing_line(model=None):
    model, (keys, sources, targets) = model or load_model(SHIPPED_MODELS / "queueing"), _line()
    ones, rates = [1] * STATIONS, [ARRIVAL_RATE] + [0.0] * (STATIONS - 1)
    tables = {
        "stations": {"station": keys, "servers": ones, "service_mean": ones, "arrival_rate": rates},
        "routes": {"source": sources, "target": targets, "probability": ones[1:]},
    }
    return Workload(
        model, Scenario.from_tables(model, model.call(model.spec.scenario_reader, Source("line", tables)))
    )


def _line():
    keys = [f"s{number:02}" for number in range(STATIONS)]
    return keys, *map(list, zip(*pairwise(keys), strict=True))


def race(sides, rounds=5):
    """Each side returns how much work it did. Returns each side's work a second, round by round."""
    work = {name: side() for name, side in sides.items()}  # This also warms caches and compilers.
    return {name: work[name] / np.array(seconds) for name, seconds in interleave(sides, rounds).items()}
