import pytest

from disco_core.experiment.status import ExperimentStatus, first_error, propagate


@pytest.mark.parametrize(
    ("children", "parent"),
    [
        ("FINISHED CANCELED FAILED ACTIVE", "FAILED"),
        ("FINISHED CANCELED ACTIVE", "CANCELED"),
        ("FINISHED FINISHED", "FINISHED"),
        ("FINISHED ACTIVE PAUSED", "ACTIVE"),
        ("FINISHED LOADED", "SCHEDULED"),
        ("", "SCHEDULED"),
    ],
)
def test_status_propagates(children, parent):
    assert propagate(map(ExperimentStatus, children.split()), ExperimentStatus.SCHEDULED) == parent


def test_error_of_a_failed_child_comes_before_any_other():
    others = [("FINISHED", None), ("CANCELED", "stopped"), ("CANCELED", "stopped too")]
    assert first_error([*others, ("FAILED", "broke"), ("FAILED", "broke too")]) == "broke"
    assert first_error(others) == "stopped"
    assert first_error(others[:1]) is None
