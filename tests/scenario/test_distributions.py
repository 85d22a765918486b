import numpy as np
import pytest
from scipy import stats

from disco_core import InputError
from disco_core.model import load_model
from disco_core.scenario import Distribution
from disco_core.scenario.distributions import parse
from disco_core.scenario.edits.overrides import Tables
from disco_core.tables.conventions import Conventions

LAWS = {
    "exponential(mean=3)": stats.expon(scale=3),
    "lognormal(mean=3, sd=4)": stats.lognorm(np.sqrt(np.log(25 / 9)), scale=9 / 5),
    "gamma(mean=6, sd=3)": stats.gamma(4, scale=1.5),
    "normal(mean=1, sd=2)": stats.truncnorm(-0.5, np.inf, 1, 2),
    "uniform(min=2, max=5)": stats.uniform(2, 3),
    "triangular(min=2, mode=3, max=7)": stats.triang(0.2, 2, 5),
    "weibull(shape=2, scale=3)": stats.weibull_min(2, scale=3),
    "empirical(8: 0.3, 2: 0.7)": stats.rv_discrete(values=([2, 8], [0.7, 0.3])),
}


@pytest.mark.parametrize("cell", LAWS)
def test_quantiles_mean_and_draws_are_those_of_the_law(cell):
    law, exact, shares = Distribution.of(cell), LAWS[cell], np.linspace(0.01, 0.99, 15)
    assert law.quantiles(shares) == pytest.approx(exact.ppf(shares))
    assert law.mean == pytest.approx(exact.mean())
    rng = np.random.default_rng(1)
    draws = [law.draw(rng) for _ in range(2000)]
    assert np.mean(draws) == pytest.approx(exact.mean(), abs=4 * exact.std() / 2000**0.5)
    assert parse(law.text) == law


def test_only_a_signed_distribution_reaches_below_zero():
    assert parse("normal(mean=-1, sd=2)", is_signed=True).quantiles(np.array([0.5])) == pytest.approx(-1)
    with pytest.raises(ValueError, match="-1 is below 0"):
        parse("normal(mean=-1, sd=2)")


def service_after(cell, cells, station="desk"):
    stations = {
        "station": [station, "other"],
        "servers": [1, 1],
        "arrival_rate": [0.1, 0],
        "service": [cell, "1"],
    }
    stations["patience"] = ["exponential(mean=2)", None]
    tables = Tables(load_model("queueing"), "scenario", Conventions("minute"), {"stations": stations})
    return tables.values(cells, f"stations.{station}.service")[f"stations.{station}.service"]


@pytest.mark.parametrize(
    ("cell", "ending", "setting", "expected"),
    [
        ("lognormal(mean=4, sd=2)", ".mean", 5, "lognormal(mean=5, sd=2)"),
        ("LogNormal(4; 2,5)", ".sd", {"times": 2}, "lognormal(mean=4, sd=5)"),
        ("gamma(mean=90 s, sd=30 s)", ".mean", "3 min", "gamma(mean=3, sd=0.5)"),
        ("lognormal(mean=4, sd=2)", "", {"times": 1.1}, "lognormal(mean=4.4, sd=2.2)"),
        ("weibull(shape=2, scale=3)", "", {"times": 2}, "weibull(shape=2, scale=6)"),
        ("empirical(2: 0.5, 6: 0.5)", ".mean", 6, "empirical(3: 0.5, 9: 0.5)"),
        ("triangular(1, 2, 4)", "", {"plus": 1}, "triangular(min=2, mode=3, max=5)"),
        ("gamma(mean=4, sd=0)", ".sd", 1, "gamma(mean=4, sd=1)"),
        ("4", ".mean", 5, 5),
        ("4", "", {"times": 1.125, "round": True}, 5),
    ],
)
def test_a_distribution_is_changed_as_a_person_would_type_it(cell, ending, setting, expected):
    assert service_after(cell, {f"stations.desk.service{ending}": setting}) == expected


def test_a_row_whose_name_ends_like_a_column_goes_first():
    assert service_after("3", {"stations.a.patience.service": 7}, station="a.patience") == 7
    changed = service_after("gamma(3, 1)", {"stations.a.patience.service.mean": 7}, station="a.patience")
    assert changed == "gamma(mean=7, sd=1)"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"stations.desk.service.shape": 2}, "it has no shape, but only mean, sd"),
        ({"stations.desk.service.mean": "long"}, 'its mean must be a number or a time, and not "long"'),
        ({"stations.desk.service.mean": -1}, "-1 is below 0"),
        ({"stations.desk.service": {"plus": 1}}, "cannot be shifted"),
        ({"stations.other.patience.mean": 1}, "patience is blank there"),
        ({"stations.dsk.service.mean": 1}, 'no row "dsk". Did you mean "desk"'),
        ({"stations.desk.servce.mean": 1}, 'no column "servce". Did you mean "service"'),
    ],
)
def test_a_parameter_that_cannot_be_set_is_refused_with_the_cause(cells, message):
    with pytest.raises(InputError, match=message):
        service_after("gamma(mean=4, sd=2)", cells)
