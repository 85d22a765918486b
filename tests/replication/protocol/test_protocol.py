from dataclasses import replace

import numpy as np
import pytest

from disco_core.replication.protocol import stepper
from disco_core.replication.protocol.channels import plan_channels
from tests.support.simulated_network import check_seed


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_no_mishap_of_network_or_store_changes_the_outcome(first):
    results = [check_seed(seed) for seed in range(first, first + 100)]
    assert any(result is None for result in results), "no seed had a model that fails"
    assert sum(bool(result and result.resumed_from) for result in results) >= 10


def overpromising(*arguments):
    """Makes every promise one float too much, which claims that nothing more comes at the current epoch."""
    honest = plan_channels(*arguments)
    return replace(honest, min_delay=np.maximum(honest.min_delay, 0))


def test_a_fault_planted_in_the_promise_rule_is_caught(monkeypatch):
    monkeypatch.setattr(stepper, "plan_channels", overpromising)
    with pytest.raises(AssertionError) as caught:
        for seed in range(100):
            check_seed(seed)
    assert "never end" not in str(caught.value)
