"""`optimize` beside Optuna's default sampler and random search, and the share of its time that it simulates.

`python -m benchmarks.search peers` or `overhead` runs one of the two.
"""

import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np

from benchmarks.search_problems import PROBLEMS
from disco_core import optimize

BUDGET, SEEDS = 500, 10
CALL_S = 0.02
# A peer must be told how to spend replications. It gets the better of: so many a trial, shared or not.
SPENDINGS = [(5, False), (10, True)]


def by_disco(problem, seed, home):
    vary = {
        name: {"min": span[0], "max": span[1]} if isinstance(span, tuple) else span
        for name, span in problem.vary.items()
    }
    options = {"params": problem.start, "seed": seed, "home": home, "backend": "inline"}
    return optimize(problem.model, minimize="cost", vary=vary, budget=BUDGET, **options).best


def by_optuna(problem, seed, is_random, each, is_shared):
    """All of its budget goes to the search, while disco keeps some for its check."""
    import optuna

    def suggested(trial, name, span):
        if isinstance(span, list):
            return trial.suggest_categorical(name, span)
        return (trial.suggest_int if isinstance(span[0], int) else trial.suggest_float)(name, *span)

    def objective(trial):
        setting = {name: suggested(trial, name, span) for name, span in problem.vary.items()}
        streams = (np.random.default_rng([seed, 0 if is_shared else trial.number, k]) for k in range(each))
        return np.mean([problem.model(rng, **setting)["cost"] for rng in streams])

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.RandomSampler if is_random else optuna.samplers.TPESampler
    study = optuna.create_study(sampler=sampler(seed=seed))
    study.enqueue_trial(problem.start)
    study.optimize(objective, n_trials=BUDGET // each)
    return study.best_params


def true_values(problem, method):
    return np.array([problem.truth(**method(seed)) for seed in range(SEEDS)])


def shown(values):
    return f"{values.mean():.4g} ± {values.std(ddof=1) / len(values) ** 0.5:.2g}"


def peers(home):
    print("| Problem | At the start | disco | Optuna | Random search |\n|---|---|---|---|---|")
    for name, problem in PROBLEMS.items():
        columns = [true_values(problem, partial(by_disco, problem, home=home))]
        for is_random in (False, True):
            peer = partial(by_optuna, problem, is_random=is_random)
            tried = [true_values(problem, partial(peer, each=n, is_shared=s)) for n, s in SPENDINGS]
            columns.append(min(tried, key=np.mean))
        print(
            f"| {name} | {problem.truth(**problem.start):.4g} | {' | '.join(map(shown, columns))} |",
            flush=True,
        )


def slow_bowl(rng, x=8.0, y=8.0, z=8.0):
    end = time.perf_counter() + CALL_S
    while time.perf_counter() < end:
        pass
    return {"cost": 10 + (x - 2) ** 2 + (y - 3) ** 2 + (z - x) ** 2 + rng.normal(0, 1 + x)}


def overhead(home):
    """All of one call's wall time, on one worker process: its start, the check and the report too."""
    vary = {name: {"min": 0.0, "max": 10.0} for name in "xyz"}
    start = time.perf_counter()
    found = optimize(slow_bowl, minimize="cost", vary=vary, budget=1500, jobs=1, home=home)
    seconds = time.perf_counter() - start
    share = found.replications * CALL_S / seconds
    print(
        f"\n{found.replications:,} replications of 20 ms took {seconds:.1f} s: {share:.0%} of it simulating."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder:
        for part in sys.argv[1:] or ["peers", "overhead"]:
            {"peers": peers, "overhead": overhead}[part](folder)
