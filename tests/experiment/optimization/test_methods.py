"""The search finds what theory says is best, by whichever method fits."""

import math

import pytest

from tests.support.objectives import bank, bowl, erlang_staffing, newsvendor, newsvendor_cost

REAL = {"min": 0.0, "max": 10.0}


def test_ranking_drops_clear_losers_and_names_those_that_it_cannot_tell_apart(search):
    def shop(rng, layout="far"):
        noise = dict(zip(("far", "near", "twin", "worst"), rng.normal(size=4), strict=True))
        return {"walk": {"far": 9, "near": 5, "twin": 5, "worst": 20}[layout] + noise[layout]}

    found = search(shop, minimize="walk", vary={"layout": ["far", "near", "twin", "worst"]}, budget=300)
    assert {each["layout"] for each in [found.best, *found.ties]} == {"near", "twin"}
    assert any("could not tell the best apart from 1 other setting" in each for each in found.warnings)
    assert found.improvement.mean == pytest.approx(4, abs=2 * found.improvement.half_width)

    clear = search(shop, minimize="walk", vary={"layout": ["far", "near", "worst"]}, budget=5000)
    assert (clear.best, clear.ties) == ({"layout": "near"}, [])
    assert clear.replications - 2 * clear.checks < 100


def test_staffing_of_a_simpy_function_is_that_of_erlang_c(search):
    found = search(
        bank,
        minimize="clerks",
        subject_to={"wait": {"max": 0.11}},
        vary={"clerks": {"min": 4, "max": 9}},
        budget=200,
    )
    assert found.best == {"clerks": erlang_staffing(4.2, 0.11)}
    assert found.feasible
    assert not found.constraints[0].baseline_met


def test_a_noisy_bowl_is_searched_to_its_bottom_within_the_budget(search):
    found = search(bowl, minimize="cost", vary={"x": REAL, "y": REAL}, budget=500)
    assert (found.best["x"] - 2) ** 2 + 2 * (found.best["y"] - 3) ** 2 < 0.25
    assert found.replications <= 500
    assert found.baseline.mean == pytest.approx(10 + 36 + 50, abs=2 * found.baseline.half_width)


def test_many_numbers_follow_their_slopes_on_a_budget_too_small_for_ranks(search):
    def tasks(rng, **means):
        return {"cost": sum(rng.exponential(mean) + 1 / mean for mean in means.values())}

    vary = {name: {"min": 0.01, "max": 10} for name in "abcdefgh"}
    found = search(tasks, params=dict.fromkeys(vary, 8.0), minimize="cost", vary=vary, budget=250)
    assert sum(mean + 1 / mean for mean in found.best.values()) < 1.15 * 16


def test_a_single_number_is_searched_too(search):
    found = search(newsvendor, minimize="cost", vary={"stock": {"min": 0.0, "max": 100.0}}, budget=400)
    assert newsvendor_cost(found.best["stock"]) < 1.02 * newsvendor_cost(10 * math.log(5))


def test_numbers_whole_numbers_and_choices_are_searched_together(search):
    def plant(rng, speed=1.0, crew=1, fuel="coal"):
        loss = (speed - 6.5) ** 2 + (crew - 17) ** 2 / 4 + {"coal": 6, "gas": 0, "oil": 3}[fuel]
        return {"profit": 100 - loss + rng.normal()}

    vary = {"speed": REAL, "crew": {"min": 1, "max": 30}, "fuel": ["coal", "gas", "oil"]}
    found = search(plant, maximize="profit", vary=vary, budget=500)
    assert found.best == {"speed": pytest.approx(6.5, abs=0.4), "crew": 17, "fuel": "gas"}
    assert found.objective.mean > found.baseline.mean
    assert found.improvement.mean == pytest.approx(found.objective.mean - found.baseline.mean)


def test_the_best_keeps_a_margin_from_a_limit_that_binds(search):
    def field(rng, length=9.0, width=9.0):
        return {"area": length * width * rng.normal(1, 0.05)}

    found = search(
        field,
        minimize={"length": 1, "width": 4},
        subject_to={"area": {"min": 16}},
        vary={"length": {"min": 0.5, "max": 20}, "width": REAL},
        budget=700,
    )
    assert found.feasible
    assert found.best["length"] * found.best["width"] > 16
    assert found.objective.mean < 1.04 * 16  # The least is at (8, 2).


def test_candidates_that_fail_are_infeasible_and_the_search_goes_on(search):
    def brittle(load=9):
        if load > 6:
            raise RuntimeError("it broke")
        return {"output": load}

    found = search(brittle, maximize="output", vary={"load": {"min": 1, "max": 9}}, budget=100)
    assert (found.best, found.feasible, found.baseline.mean) == ({"load": 6}, True, None)
    assert any("3 of the 9 candidates failed" in each and "it broke" in each for each in found.warnings)


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_interval_covers_the_true_value_of_what_is_returned(search):
    covered = 0
    for seed in range(100):
        vary = {"stock": {"min": 12, "max": 20, "step": 2}}
        found = search(newsvendor, minimize="cost", vary=vary, budget=40, replications=10, seed=seed)
        covered += (
            abs(found.objective.mean - newsvendor_cost(found.best["stock"])) <= found.objective.half_width
        )
    print(f"Covered in {covered} of 100.")
    assert 89 <= covered <= 99


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("kind", ["simpy", "queueing"])
def test_staffing_is_that_of_erlang_c_in_19_of_20_seeds(search, kind):
    desk = {"station": ["desk"], "servers": [2], "service_mean": [1], "arrival_rate": [4.2]}
    name = {"simpy": "clerks", "queueing": "stations.desk.servers"}[kind]
    model = [bank] if kind == "simpy" else ["models/queueing", {"stations": desk}]
    options = {} if kind == "simpy" else {"duration": 500, "warmup": 50}
    options |= {
        "minimize": name,
        "subject_to": {"wait": {"max": 0.11}},
        "vary": {name: {"min": 1, "max": 12}},
    }
    found = [search(*model, **options, budget=150, seed=seed) for seed in range(7100, 7120)]
    right = sum(each.feasible and each.best[name] == erlang_staffing(4.2, 0.11) for each in found)
    print(f"Right in {right} of 20.")
    assert right >= 19
