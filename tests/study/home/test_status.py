import pytest

from disco_core.study.home.status import ExperimentStatus, propagate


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
