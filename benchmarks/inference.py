"""`sensitivity` against SALib and `calibrate` against pyABC, each around a SimPy call centre under joblib.

The peer runs first. disco then doubles its budget until it is at least as accurate over the same seeds, and
only that last budget is timed. Errors are taken against one long run of disco's with another seed. Times are
the CPU time of all processes, once they are warm.
"""

import logging
import tempfile
import warnings

import numpy as np
import pyabc
from joblib import Parallel, delayed
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling

from benchmarks.harness import cpu_so_far, row
from benchmarks.skills import DAY, SKILLS, simpy_day, tables
from disco_core import calibrate, sensitivity

SEEDS, JOBS, REFERENCE_BUDGET = (1, 2, 3), 2, 4000
BLOCKS, POPULATION, ABC_DAYS = 128, 100, 1200
RANGES = {"busy": (0.85, 1.15), "patience": (0.5, 1.5)} | dict.fromkeys(SKILLS, (0.8, 1.2))
PATHS = {"busy": "arrivals.*.rate", "patience": "stations.*.patience"} | {
    skill: f"stations.{skill}.service" for skill in SKILLS
}
UNKNOWN = {"busy": (0.7, 1.3), "patience": (0.2, 3.0)}
OBSERVED = {"service_level": 0.6, "abandonments": 300.0}
LEVELS = [0.025, 0.5, 0.975]


def options(ranges, home, seed, budget):
    uncertain = {PATHS[name]: {"times": {"min": low, "max": high}} for name, (low, high) in ranges.items()}
    return {
        "uncertain": uncertain,
        "duration": DAY,
        "jobs": JOBS,
        "home": home,
        "seed": seed,
        "budget": budget,
    }


def disco_indices(home, seed, budget):
    indices = sensitivity("queueing", tables(), **options(RANGES, home, seed, budget)).indices()
    return indices[indices.metric == "service_level"][["first", "total"]].to_numpy()


def salib_indices(seed):
    """The days of a block share their seed."""
    problem = {"num_vars": len(RANGES), "names": list(RANGES), "bounds": list(RANGES.values())}
    points = sampling.sample(problem, BLOCKS, calc_second_order=False, seed=seed).tolist()
    days = Parallel(JOBS)(
        delayed(simpy_day)(BLOCKS * seed + at // (len(RANGES) + 2), **dict(zip(RANGES, point, strict=True)))
        for at, point in enumerate(points)
    )
    found = analysis.analyze(problem, np.array(days)[:, 0], calc_second_order=False, seed=seed)
    return np.column_stack([found["S1"], found["ST"]])


def disco_quantiles(home, seed, budget):
    found = calibrate("queueing", tables(), observed=OBSERVED, **options(UNKNOWN, home, seed, budget))
    assert found.fits
    return found.inputs()[["low", "median", "high"]].to_numpy()


def pyabc_quantiles(seed):
    """With the distance that adapts its weights, which its manual recommends."""
    np.random.seed(seed)
    priors = {name: pyabc.RV("uniform", low, high - low) for name, (low, high) in UNKNOWN.items()}
    sampler = pyabc.sampler.MappingSampler(map_=_joblib_map, mapper_pickles=True)
    distance = pyabc.AdaptivePNormDistance()
    search = pyabc.ABCSMC(_observed_day, pyabc.Distribution(**priors), distance, POPULATION, sampler=sampler)
    search.new("sqlite://", OBSERVED)
    draws, weights = search.run(max_total_nr_simulations=ABC_DAYS).get_distribution()
    return np.array(
        [np.quantile(draws[name], LEVELS, weights=weights, method="inverted_cdf") for name in UNKNOWN]
    )


def _observed_day(factors):
    return dict(zip(OBSERVED, simpy_day(np.random.randint(2**31), **factors), strict=True))


def _joblib_map(function, items):
    return Parallel(JOBS)(delayed(function)(item) for item in items)


def timed(estimate, reference, unit):
    """The root mean square error over the seeds, and each one's CPU seconds."""
    errors, seconds = [], []
    for seed in SEEDS:
        began = cpu_so_far().sum()
        errors.append((estimate(seed) - reference) / unit)
        seconds.append(cpu_so_far().sum() - began)
    return np.sqrt(np.mean(np.square(errors))), np.array(seconds)


def compare(workload, peer, theirs, ours, reference, unit=1.0):
    wanted, their_seconds = timed(theirs, reference, unit)
    for budget in (125, 250, 500, 1000, 2000):
        error, seconds = timed(lambda seed, budget=budget: ours(seed, budget), reference, unit)
        if error <= wanted:
            break
    note = (
        f"an error of {error:.3f} in {np.median(seconds):.2g} s ({budget} days), "
        f"against {wanted:.3f} in {np.median(their_seconds):.2g} s"
    )
    row(workload, f"{peer}, SimPy and joblib", their_seconds / seconds, note)


def main():
    warnings.simplefilter("ignore")
    logging.disable(logging.INFO)
    _joblib_map(_observed_day, [{}] * 2 * JOBS)
    with tempfile.TemporaryDirectory() as home:
        compare(
            "Sobol's indices of five inputs of a call centre",
            "SALib",
            salib_indices,
            lambda seed, budget: disco_indices(home, seed, budget),
            disco_indices(home, 0, REFERENCE_BUDGET),
        )
        reference = disco_quantiles(home, 0, REFERENCE_BUDGET)
        compare(
            "Two inputs of a call centre from an observed day",
            "pyABC",
            pyabc_quantiles,
            lambda seed, budget: disco_quantiles(home, seed, budget),
            reference,
            unit=np.ptp(reference, axis=1, keepdims=True),
        )


if __name__ == "__main__":
    main()
