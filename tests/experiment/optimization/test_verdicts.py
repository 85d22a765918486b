"""What a search may claim: pooled figures, whole intervals, and nothing worse than the baseline."""

import json
import math
import random

import pytest

from disco_core import Infeasible, InputError, Node, optimize
from disco_pipeline.cli import main

ONE_VERTEX = {"vertices": {"key": ["a"]}}
STAFF = {"minimize": "staff", "subject_to": {"wait": {"max": 10}}, "vary": {"staff": (1, 3)}}


def desk(rng, staff=3):
    """Even three miss a wait of 10, but by far less than its noise."""
    return {"wait": 10.1 + (3 - staff) + rng.normal(0, 3)}


def test_a_limit_that_the_interval_straddles_is_undecided_everywhere(tmp_path, capsys):
    (tmp_path / "desk.py").write_text(
        "def desk(rng, repno, staff=3):\n"
        "    return {'wait': 9.8 + 9 * (3 - staff) + 3 * (-1) ** repno + rng.random() / 10}\n"
    )
    goal = "{minimize: staff, subject-to: {wait: {max: 10}}, vary: {staff: [2, 3]}, budget: 40}"
    (tmp_path / "desk.yaml").write_text(f"model: desk.py:desk\noptimize: {goal}")
    options = ["--home", str(tmp_path / "home"), "--backend", "inline", "--json"]
    assert main(["optimize", str(tmp_path / "desk.yaml"), *options]) == 1
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    assert (found["verdict"], found["feasible"], found["best"]) == ("undecided", False, {"staff": 3})
    assert [(each["verdict"], each["met"], each["sure"]) for each in found["constraints"]] == [
        ("undecided", False, False)
    ]
    assert "The search is undecided" in printed.err
    assert "The search is undecided" in (tmp_path / "home/experiments/desk/optimum/report.html").read_text()


def test_python_warns_of_an_answer_that_is_not_feasible(tmp_path):
    with pytest.warns(UserWarning) as said:
        found = optimize(desk, **STAFF, budget=20, home=tmp_path, backend="inline")
    assert (found.feasible, str(said[0].message)) == (False, found.headline)


def test_a_constant_seed_cannot_make_a_limit_look_sure(search):
    def seeded(staff=3):
        random.seed(1)
        return {"wait": random.gauss(9, 3) - staff}

    for _ in range(2):
        with pytest.raises(InputError, match="fixed-seeds: true"):
            search(seeded, budget=40, **STAFF)


class Shop(Node):
    """One day in five brings a hundred times the demand. `lean` fills 0.23 of it all, but 0.84 of a day's."""

    def initialize(self, plan="full"):
        self.shares = {"lean": (1.0, 0.2), "full": (0.9, 0.9)}[plan]
        self.cost = {"lean": 1, "full": 2}[plan]

    def on_events(self, simproc, events):
        is_rush = int(self.stream("day").random() < 0.2)
        demand = (10, 1000)[is_rush]
        self.dlogger.ratio("fill_rate", self.shares[is_rush] * demand, demand)
        self.dlogger.tally("cost", self.cost)


@pytest.mark.parametrize("each", [False, True])
def test_a_limit_goes_by_the_ratio_of_all_that_was_observed(search, each):
    goal = {"subject_to": {"fill_rate": {"min": 0.7, "each": each}}, "vary": {"plan": ["lean", "full"]}}
    found = search(Shop, ONE_VERTEX, params={"plan": "lean"}, duration=1, minimize="cost", budget=200, **goal)
    assert (found.best, found.feasible) == ({"plan": "full"}, True)
    assert found.constraints[0].baseline == pytest.approx((0.8 * 10 + 0.2 * 200) / 208, abs=0.06)


def test_a_percentile_is_that_of_all_observations(search):
    def day(rng, pace=2.0):
        return {"wait": rng.exponential(10 / pace, 5)}

    # The mean of the days' own p95 is 21 / pace, which a pace of 1 would keep under the limit.
    goal = {"minimize": "pace", "subject_to": {"wait.p95": {"max": 25}}, "vary": {"pace": [1.0, 2.0, 4.0]}}
    found = search(day, budget=400, **goal)
    assert (found.best, found.feasible) == ({"pace": 2.0}, True)
    limit = found.constraints[0]
    assert limit.mean == pytest.approx(5 * math.log(20), abs=limit.half_width)


def test_an_event_that_must_never_happen_gets_the_check_that_can_show_it(search):
    def tank(rng, size=20):
        return {"spills": float(rng.uniform(0, 10) > size)}

    goal = {"minimize": "size", "subject_to": {"spills": {"max": 0}}, "vary": {"size": [5, 10, 20]}}
    scant = search(tank, budget=60, **goal)
    assert (scant.best, scant.verdict) == ({"size": 10}, "undecided")
    ample = search(tank, budget=800, **goal)
    assert (ample.best, ample.verdict) == ({"size": 10}, "feasible")


@pytest.mark.parametrize("values", [(0, 3), (0.0, 3.0), [0, 1, 2]])
def test_a_baseline_that_beats_all_that_may_be_chosen_stays(search, values):
    def field(rng, seed_rate=5):
        return {"crop": seed_rate + rng.normal()}

    found = search(field, maximize="crop", vary={"seed_rate": values}, budget=40)
    assert (found.best, found.changed, found.feasible) == ({"seed_rate": 5}, {}, True)
    assert (found.objective, found.improvement) == (found.baseline, (0, 0))


def test_a_choice_that_only_the_search_liked_gives_way_to_a_feasible_baseline(search):
    def flatterer(rng, repno, staff=3):
        is_check = repno < 1000
        return {"wait": rng.normal(5, 0.1) + 20 * (is_check and staff < 3)}

    found = search(flatterer, budget=60, **STAFF)
    assert (found.best, found.feasible) == ({"staff": 3}, True)
    assert any("with staff = 1, missed a limit" in each for each in found.warnings)


def test_no_change_is_advised_for_a_gain_that_may_be_noise(search):
    def lottery(rng, ticket=0):
        return {"prize": rng.normal(size=5)[ticket]}

    answers = [
        search(lottery, maximize="prize", vary={"ticket": (0, 4)}, budget=30, seed=s) for s in range(6)
    ]
    assert sum(bool(found.changed) for found in answers) <= 1


@pytest.mark.parametrize(("count", "budget"), [(20, 300), (320, 200)])
def test_many_levels_under_one_budget_do_as_well_as_scaling_them_all(search, count, budget):
    means = {f"level{k}": 5.0 * k * k for k in range(1, count + 1)}
    total = sum(means.values())

    def stores(rng, **levels):
        """With exponential demand, the best levels are in proportion to the means."""
        unfilled = sum(mean * math.exp(-levels[name] / mean) for name, mean in means.items())
        return {"fill": 1 - unfilled / total, "cost": sum(levels.values()) / total * rng.normal(1, 0.02)}

    found = search(
        stores,
        params={name: 3 * mean for name, mean in means.items()},
        maximize="fill",
        subject_to={"cost": {"max": 2.5}},
        vary={name: (0.0, 4e4 + 9 * mean) for name, mean in means.items()},
        budget=budget,
    )
    assert found.feasible
    assert 1 - math.exp(-2.5 * 0.96) < found.objective.mean < 1 - math.exp(-2.5)


class Counter(Node):
    def initialize(self, clerks=4):
        self.clerks = clerks

    def on_events(self, simproc, events):
        self.dlogger.tally("wait", 1 / (self.clerks or math.inf))

    def finalize(self):
        if self.clerks == 0:
            return [Infeasible("Nobody is served.")]
        return ["The weather is unstable."]


def test_a_system_that_its_nodes_find_unable_to_cope_is_infeasible(search):
    goal = {"duration": 1, "minimize": "clerks", "subject_to": {"wait": {"max": 0.6}}, "budget": 60}
    found = search(Counter, ONE_VERTEX, params={"clerks": 0}, vary={"clerks": (0, 4)}, **goal)
    assert (found.best, found.feasible) == ({"clerks": 2}, True)
    assert "To cope with the work" in found.headline
    assert (found.baseline.mean, found.baseline_verdict) == (0, "infeasible")


def test_a_roster_that_leaves_the_afternoon_unserved_is_infeasible(search):
    tables = {
        "stations": {"station": ["desk"], "pool": ["clerks"], "service": ["exponential(mean=4)"]},
        "arrivals": {"station": ["desk"], "rate": [0.3], "until": [480]},
        "pools": {"pool": ["clerks"] * 2, "servers": [4, 4], "from": [0, 240], "until": [240, 520]},
    }
    afternoon = "pools.clerks>240.servers"
    goal = {"minimize": afternoon, "subject_to": {"wait": {"max": 0.8}}, "vary": {afternoon: [0, 3, 4]}}
    found = search("queueing", tables, duration=520, budget=80, **goal)
    assert (found.best, found.feasible) == ({afternoon: 3}, True)


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_at_most_one_in_twenty_is_called_feasible_where_nothing_is(search):
    called = sum(search(desk, budget=40, seed=seed, **STAFF).feasible for seed in range(200))
    print(f"Called feasible in {called} of 200.")
    assert called <= 10


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_loss_that_the_search_has_not_met_is_looked_for_in_the_check(search, seed):
    def store(rng, guards=5):
        return {"loss": 1000 * (rng.random() < 0.02 * (5 - guards))}

    def route(rng, is_short=False):
        if is_short:
            return {"cost": 8 + 500 * (rng.random() < 0.02)}
        return {"cost": rng.normal(10, 0.1)}

    options = {"seed": seed, "budget": 1000}
    limit = {"loss": {"max": 5}}
    assert not search(store, minimize="guards", subject_to=limit, vary={"guards": (3, 5)}, **options).changed
    assert not search(route, minimize="cost", vary={"is_short": [False, True]}, **options).changed


def test_a_percentile_is_not_sure_to_meet_a_limit_within_its_rounding(search):
    def batch(size=990):
        return {"wait": [float(size)] * 200}

    found = search(batch, maximize="size", subject_to={"wait.p95": {"max": 1000}}, vary={"size": (990, 1010)})
    assert found.best["size"] <= 1000 or found.verdict == "undecided"


@pytest.mark.parametrize("usual", [0, 8])
@pytest.mark.parametrize("seed", range(4))
def test_a_check_that_is_too_short_for_a_rare_loss_does_not_call_it_feasible(search, seed, usual):
    """Every setting loses 10 or more on average. The cheapest often does, and the others seldom."""

    def store(rng, guards=3):
        return {"loss": usual + 1000 * (rng.random() < {1: 0.5, 2: 0.01, 3: 0.01}[guards])}

    goal = {"minimize": "guards", "subject_to": {"loss": {"max": usual + 5}}, "vary": {"guards": (1, 3)}}
    assert not search(store, budget=100, seed=seed, **goal).feasible


def test_what_has_never_happened_may_be_of_any_size_until_300_replications(search):
    def store(rng, guards=3):
        return {"loss": 1000 * (rng.random() < 1e-9)}

    goal = {"minimize": "guards", "subject_to": {"loss": {"max": 5}}, "vary": {"guards": (1, 3)}}
    short = search(store, budget=100, **goal)
    assert short.verdict == "undecided"
    assert "a rare event is ruled out only after 300" in short.headline
    ample = search(store, budget=800, **goal)
    assert (ample.best, ample.verdict) == ({"guards": 1}, "feasible")


def test_a_short_check_suffices_for_a_price_and_for_an_event_of_known_size(search):
    def plant(rng, machines=3):
        return {
            "output": rng.normal(machines),
            "price": max(10 * machines - 40, 0),
            "late": rng.random() < 3 - machines - 0.5,
        }

    limits = {"price": {"max": 5}, "late": {"max": 0.3}}
    found = search(plant, maximize="output", subject_to=limits, vary={"machines": (2, 5)}, budget=150)
    assert (found.best, found.feasible, found.checks < 300) == ({"machines": 4}, True, True)


def test_a_search_tells_times_by_the_clock_and_names_no_tie_that_its_check_has_ruled_out(search):
    """At lunch there is work for 3.6 clerks, so four of them surely miss the limit."""
    desk = {"station": ["desk"], "pool": ["clerks"], "service": ["lognormal(6, 3)"], "target_wait": [5]}
    arrivals = {"station": ["desk"] * 3, "rate": [0.25, 0.6, 0.3], "from": [0, 180, 300]}
    arrivals["until"] = [180, 300, 480]
    pools = {"pool": ["clerks"] * 2, "servers": [3, 1], "from": [0, 180], "until": [510, 300]}
    found = search(
        "queueing",
        {"stations": desk, "arrivals": arrivals, "pools": pools},
        time_unit="minutes",
        start="2027-01-04 09:00",
        duration=510,
        minimize={"pools.clerks>0.servers": 8.5, "pools.clerks>180.servers": 2},
        subject_to={"service_level": {"min": 0.8, "every": 60}},
        vary={"pools.*.servers": (1, 5)},
        budget=1500,
    )
    assert found.baseline_verdict == "infeasible" and found.old not in found.ties
    assert any("overloaded from 09:00 to 17:00" in warning for warning in found.warnings)
