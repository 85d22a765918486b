"""`optimize` on stock levels: systems whose least cost is known, and Willems's chains.

`python -m benchmarks.stock_levels exact`, or the numbers of some chains, runs a part.
"""

import math
import sys
import tempfile
import time
import warnings

from disco_core import optimize, simulate
from tests.support.chains import MODEL, read
from tests.support.inventory_costs import LEAST_ORDERING_COST, SERIAL, ordering_shop, ordering_shop_cost
from tests.support.services import SHARED

BUDGETS_S = {"01": 10, "08": 10, "15": 15, "21": 120, "38": 600}
DAYS = 730
NEW_REPLICATIONS = 100


def timed(scenario, **options):
    start = time.perf_counter()
    found = optimize(MODEL, scenario, minimize="cost_per_period", jobs=1, **options)
    return found, time.perf_counter() - start


def cells(*texts):
    print("".join(f"| {text} " for text in texts), end="", flush=True)


def exact(home):
    print("| System | Least cost | At twice the best levels | At those found | Above the least | Time |")
    print("|---|---|---|---|---|---|")
    levels = {"stages.*.base_stock_level": "auto"}
    policy = {"stages.shop.reorder_point": "auto", "stages.shop.order_up_to_level": "auto"}
    cases = [
        (f"Serial, {len(s.best_levels)} stages", least, s.tables, s.cost, s.best_levels, levels)
        for least, s in SERIAL.items()
    ]
    shop = (lambda pair: ordering_shop(*pair)), (lambda pair: ordering_shop_cost(*pair))
    for name, least, tables, cost, best, vary in [
        *cases,
        ("(s, S)", LEAST_ORDERING_COST, *shop, [15, 65], policy),
    ]:
        start = [2 * level for level in best]
        found, seconds = timed(tables(start), vary=vary, duration=1050, warmup=50, budget=800, home=home)
        reached = cost(list(found.best.values()))
        figures = f"{least:.3f} | {cost(start):.3f} | {reached:.3f} | {abs(reached / least - 1):.2%}"
        print(f"| {name} | {figures} | {seconds:.0f} s |", flush=True)


def willems(chain, home):
    """The same search over the sellers' levels alone gives those that are only tuned to their targets."""
    file = SHARED / "willems" / f"{chain}.csv"
    stages = read(file).tables["stages"].to_pandas().set_index("key")
    targets = stages.service_level[stages.demand_distribution != "none"]
    warmup = math.ceil(1.3 * stages.path_time.max())
    run = {"duration": warmup + DAYS, "warmup": warmup, "home": home}
    limits = {"fill_rate": {"min": "stages.*.service_level", "each": True}}
    goal = {"subject_to": limits, "budget": f"{BUDGETS_S[chain]}s"} | run
    found, seconds = timed(file, vary={"stages.*.base_stock_level": "auto"}, name=f"all-{chain}", **goal)
    missed = sum(each.baseline_verdict == "missed" for each in found.constraints)
    met = sum(each.met for each in found.constraints)
    saving = " ± ".join(f"{each / found.baseline.mean:.2%}" for each in found.improvement)
    cells(chain, f"{len(stages):,}", f"{seconds:.0f} s", f"{missed} of {len(targets)}", saving, met)

    results = simulate(MODEL, found.scenario, seed=2024, replications=NEW_REPLICATIONS, jobs=1, **run)
    rates = results.by_vertex().query("metric == 'fill_rate'").set_index("key")["mean"]
    cells(f"{(rates[targets.index] >= targets - 0.01).mean():.1%}")

    sellers = {f"stages.{key}.base_stock_level": "auto" for key in targets.index}
    tuned, _ = timed(file, vary=sellers, name=f"sellers-{chain}", **goal)
    cells(f"{1 - found.objective.mean / tuned.objective.mean:.1%}")
    print("|")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = sys.argv[1:] or ["exact", *BUDGETS_S]
    with tempfile.TemporaryDirectory() as folder:
        if "exact" in parts:
            exact(folder)
        if chains := [part for part in parts if part != "exact"]:
            print(
                "\n| Chain | Stages | Time | Targets that derived levels miss | Saving | Targets met "
                "| Within a point on a new seed | Saving over tuned levels |\n" + "|---" * 8 + "|"
            )
        for chain in chains:
            willems(chain, folder)
