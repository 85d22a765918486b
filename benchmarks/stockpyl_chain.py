"""Simulates a chain in stockpyl. Reads it as JSON, and prints the seconds taken and the cost.

stockpyl pins an old Sphinx, so this runs in an environment of its own.
"""

import json
import sys
import time

from stockpyl.sim import simulation
from stockpyl.supply_chain_network import network_from_edges


def main():
    chain = json.load(sys.stdin)
    columns = {name: dict(enumerate(values)) for name, values in chain["stages"].items()}
    network = network_from_edges(
        [tuple(arc) for arc in chain["arcs"]],
        policy_type="BS",
        demand_type={stage: "D" if demand else None for stage, demand in columns["demand_list"].items()},
        **columns,
    )
    start = time.perf_counter()
    cost = simulation(network, chain["periods"], progress_bar=False, consistency_checks="N")
    print(json.dumps([time.perf_counter() - start, cost]))


if __name__ == "__main__":
    main()
