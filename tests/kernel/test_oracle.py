import random

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.random_model import assert_matches, random_case
from tests.support.simulated_network import World, outcome_of


@settings(max_examples=200)
@given(st.randoms(use_true_random=False), st.integers(1, 4), st.integers())
def test_kernel_makes_the_calls_of_the_plain_loop_on_any_placement(chance, workers, seed):
    case = random_case(chance)
    result = outcome_of(World(random.Random(seed)), case, lambda: workers)
    assert_matches(result, case.expected())
