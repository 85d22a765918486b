"""A cache that is filled from another answers as that one does."""

import functools

from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.model.dependencies.caches import calls_kept_by, fill

VALUES = st.sampled_from([1, 1.0, "a", (1,), (), None, int])
CALLS = st.lists(st.tuples(st.lists(VALUES, max_size=2), st.dictionaries(st.sampled_from("xy"), VALUES)))


@settings(max_examples=100)
@given(st.sampled_from([None, 0, 2, 128]), st.booleans(), CALLS, CALLS)
def test_a_filled_cache_has_the_hits_and_the_misses_of_the_original(size, is_typed, earlier, later):
    def new_cache():
        return functools.lru_cache(size, is_typed)(lambda *given, **named: (era, given, named))

    original, copy, era = new_cache(), new_cache(), "earlier"
    for arguments, named in earlier:
        original(*arguments, **named)
    era = "later"
    fill(copy, calls_kept_by(original))
    for arguments, named in later + earlier:
        assert copy(*arguments, **named) == original(*arguments, **named)
