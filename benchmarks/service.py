"""The examples' call centre, day after day, and their production line: against SimPy and Ciw."""

import numpy as np
import pandas as pd

from benchmarks import service_peers as peers
from benchmarks.harness import row
from benchmarks.workloads import SHIPPED_MODELS, race
from disco_core.model.loading import load_model
from disco_core.scenario import Scenario, Source
from disco_core.tables.conventions import Conventions
from tests.support.warm import Workload, warm_workers


def example(name, every=None):
    """With `every`, its periods repeat. Skills, which Ciw lacks, and retries are taken out."""
    model, folder = load_model(SHIPPED_MODELS / "queueing"), SHIPPED_MODELS.parent / "examples" / name
    tables = {file.stem: pd.read_csv(file, dtype=str) for file in folder.glob("scenario/*.csv")}
    for table in ("arrivals", "pools") if every else ():
        tables[table]["every"] = every
    if name == "call-centre":
        stations, routes = tables["stations"], tables["routes"]
        tables["stations"] = stations[stations.station != "redial"].replace("agents; specialists", "agents")
        tables["routes"] = routes[routes.target == "specialist"]
    source = Source(name, tables, Conventions("minute"))
    return Workload(model, Scenario.from_tables(model, model.call(model.spec.scenario_reader, source)))


def compare(title, replicate, workload, duration, rivals):
    def run_disco():
        metrics = replicate(workload, duration).metrics
        figures.update({name: metric.value for name, metric in metrics.items()})
        return figures["throughput"] * duration + figures.get("abandonments", 0)

    def checked(run, tolerance):
        visits, own = run()
        np.testing.assert_allclose(list(own.values()), [figures[name] for name in own], rtol=tolerance)
        return visits

    figures = {}
    rates = race(
        {"disco": run_disco} | {name: lambda each=each: checked(*each) for name, each in rivals.items()}
    )
    for peer in rivals:
        ours, theirs = np.median([rates["disco"], rates[peer]], axis=1) / 1e6
        note = f"{ours:.2f} against {theirs:.3f} million visits/s"
        row(title, peer, rates["disco"] / rates[peer], note)


def main() -> None:
    with warm_workers() as replicate:
        # The peers hand over between shifts in ways of their own, which moves the waits a little.
        rivals = {
            "SimPy": (lambda: peers.simpy_call_centre(30), 0.2),
            "Ciw": (lambda: peers.ciw_call_centre(8), 0.3),
        }
        compare("The call centre", replicate, example("call-centre", peers.DAY), 700 * peers.DAY, rivals)
        rivals = {
            "SimPy": (lambda: peers.simpy_line(20_000), 0.05),
            "Ciw": (lambda: peers.ciw_line(5000), 0.08),
        }
        compare("The production line", replicate, example("production-line"), 500_000, rivals)


if __name__ == "__main__":
    main()
