"""The fast draws against NumPy's and Python's own."""

import random
import subprocess
import sys

import numpy as np
import pytest

from disco_core.simpy import fast_draws
from disco_core.simpy.native import draws

NUMBERS = [0, 1, 2, 3, 7, 40, 500, -2, 2**33, 2**70, True, np.int64(4), np.float64(0.3), np.float32(0.5)]
NUMBERS += [0.0, -0.0, 0.05, 0.3, 0.5, 0.97, 1.0, 2.5, 60.5, 1e-9, np.inf, np.nan, None, "3"]
POPULATIONS = [
    3,
    0,
    np.int64(3),
    [1, 2, 3],
    (1.5, 2, 3),
    ["a", "bcd", ""],
    range(3),
    [None, {}, 1],
    [],
    "abc",
]
POPULATIONS += [np.arange(3.0), np.eye(3), [[1], [2], [3]], 3.0]
CHANCES = [None, [0.2, 0.3, 0.5], (0, 1, 0), np.full(3, 1 / 3), np.full(3, 1 / 3, np.float32), [0.5, 0.5]]
CHANCES += [
    [0.5, 0.6, -0.1],
    [0.3, 0.3, 0.3],
    [0.2, 0.3, 0.5 + 1e-8],
    [np.nan, 0.5, 0.5],
    [3, 1, 2],
    [0, 0, 0],
]
METHODS = [(family, name) for family in fast_draws.families() for name in family.trials]


def outcome(method, generator, arguments):
    try:
        drawn = method(generator, *arguments)
    except Exception as error:
        return type(error)
    return type(drawn), repr(drawn)


def arguments_for(family, name, chance):
    if name == "choices":
        return chance.choice(POPULATIONS), chance.choice(CHANCES)
    if name == "choice":
        whole = chance.choice(POPULATIONS), chance.choice([None, None, 2]), True, chance.choice(CHANCES)
        return whole[: 1 if family.prefix == "python" else 4]
    if name == "_randbelow":
        return (chance.randint(1, 2 ** chance.randint(0, 70)),)
    usual = chance.choice(family.trials[name])
    return tuple(chance.choice([each, chance.choice(NUMBERS)]) for each in usual[:2]) + usual[2:]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("family", "name"), METHODS, ids=[f"{each.prefix}_{name}" for each, name in METHODS])
def test_any_call_gives_the_same_value_type_or_error_and_leaves_the_same_state(family, name):
    own_name = f"{family.prefix}_{name}"
    original = draws.originals.setdefault(own_name, getattr(family.kind, name))
    chance, one, other = random.Random(name), family.make(), family.make()
    for _ in range(1500):
        arguments = arguments_for(family, name, chance)
        assert outcome(getattr(draws, own_name), one, arguments) == outcome(original, other, arguments), (
            arguments
        )
    assert one.random() == other.random()


def test_a_draw_that_differs_in_value_type_or_state_is_not_taken():
    def is_taken(fast):
        return fast_draws.agree(random.Random.random, fast, [()], (random.Random(1), random.Random(1)))

    assert is_taken(lambda generator: generator.random())
    assert not is_taken(lambda generator: np.nextafter(generator.random(), 2).item())
    assert not is_taken(lambda generator: np.float64(generator.random()))
    assert not is_taken(lambda generator: (generator.random(), generator.random())[0])


INSTALLED = """
import pickle, random
import numpy as np
from disco_core.simpy import fast_draws

def sample():
    random.seed(1), np.random.seed(1)
    rngs = [np.random.Generator(kind(1)) for kind in (np.random.MT19937, np.random.Philox, np.random.SFC64)]
    drawn = [(rng.choice([4, 5], p=[0.3, 0.7]), rng.integers(9), rng.gamma(shape=2)) for rng in rngs * 9]
    copy = pickle.loads(pickle.dumps(rngs[0].normal))
    drawn += random.randint(1, 6), random.expovariate(2), np.random.randint(9)
    return repr((drawn, copy(), random.random()))

before = sample()
assert len(fast_draws.install()) == sum(len(family.trials) for family in fast_draws.families())
assert sample() == before
assert random.expovariate.__func__ is fast_draws.draws.python_expovariate

import numba
assert numba.njit(lambda: random.expovariate(2.0) + np.random.exponential(2.0))() > 0
"""


def test_once_installed_they_serve_every_generator_and_compiled_code_still_knows_them():
    subprocess.run([sys.executable, "-c", INSTALLED], check=True)
