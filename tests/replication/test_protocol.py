import numpy as np
import pytest

from disco_core.kernel.promises import Promises
from disco_core.replication import stepper
from tests.support.simulated_network import check_seed


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_no_mishap_of_network_or_store_changes_the_outcome(first):
    results = [check_seed(seed) for seed in range(first, first + 100)]
    assert any(result is None for result in results), "no seed had a model that fails"
    assert sum(bool(result and result.resumed_from) for result in results) >= 10


class Overpromising:
    """Promises one float too much, which claims that nothing more comes at the current epoch."""

    def __init__(self, *arguments):
        self.honest = Promises(*arguments)

    def __getattr__(self, name):
        return getattr(self.honest, name)

    def made_to(self, peer):
        return np.nextafter(np.frombuffer(self.honest.made_to(peer)), np.inf).tobytes()


def test_a_fault_planted_in_the_promise_rule_is_caught(monkeypatch):
    monkeypatch.setattr(stepper, "Promises", Overpromising)
    with pytest.raises(AssertionError) as caught:
        for seed in range(100):
            check_seed(seed)
    assert "never end" not in str(caught.value)
