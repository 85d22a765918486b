import numba
import numpy as np
import pytest
from scipy import stats

from disco_core.kernel.streams import Stream, Streams
from tests.support.scripted import scripted_run

LAWS = {
    "random": ((), stats.uniform()),
    "uniform": ((2, 5), stats.uniform(2, 3)),
    "exponential": ((3,), stats.expon(scale=3)),
    "standard_exponential": ((), stats.expon()),
    "normal": ((1, 2), stats.norm(1, 2)),
    "standard_normal": ((), stats.norm()),
    "lognormal": ((1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "gamma": ((0.4, 2), stats.gamma(0.4, scale=2)),
    "beta": ((2, 3), stats.beta(2, 3)),
    "weibull": ((1.5,), stats.weibull_min(1.5)),
    "pareto": ((3,), stats.lomax(3)),
    "triangular": ((0, 1, 4), stats.triang(0.25, 0, 4)),
    "integers": ((-2, 5), stats.randint(-2, 5)),
    "poisson": ((40,), stats.poisson(40)),
    "geometric": ((0.2,), stats.geom(0.2)),
    "binomial": ((200, 0.3), stats.binom(200, 0.3)),
    "negative_binomial": ((3, 0.4), stats.nbinom(3, 0.4)),
    "choice": ((3, (0.2, 0.0, 0.8)), stats.rv_discrete(values=([0, 1, 2], [0.2, 0.0, 0.8]))),
}


@pytest.mark.parametrize("name", LAWS)
def test_draws_follow_numpys_definitions(name):
    (parameters, law), stream = LAWS[name], Stream(1, 0, name, "key")
    draws = np.array([getattr(stream, name)(*parameters) for _ in range(20_000)])
    points = law.ppf(np.linspace(0.02, 0.98, 25))
    # By the DKW inequality, a right sampler strays this far less than once in a million.
    assert np.abs((draws[:, None] <= points).mean(axis=0) - law.cdf(points)).max() < 0.02


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("exponential", [-1]), ("normal", [0, np.nan]), ("integers", [0]), ("poisson", [-1])],
)
def test_impossible_parameters_are_refused(name, parameters):
    with pytest.raises(ValueError, match="out of its range"):
        getattr(Stream(1, 0, "s", "k"), name)(*parameters)


def test_numba_draws_what_python_draws():
    def draw(one, many):
        return (
            one.gamma(2.0, scale=3.0) + one.normal() + one.integers(10) + one.integers(2, 9) + one.choice(5),
            many[1].poisson(4.0) + many[-2].exponential() + len(many),
        )

    def streams():
        return Stream(1, 0, "s", "k"), Streams("s", [Stream(1, 0, "s", key) for key in "ab"])

    assert numba.njit(draw)(*streams()) == draw(*streams())
    with pytest.raises(IndexError):
        numba.njit(lambda many: many[2].random())(streams()[1])


def test_a_stream_depends_on_seed_number_name_and_key_alone(tmp_path):
    def draws(**options):
        nodes = scripted_run(tmp_path, {}, **options).nodes
        a, b = nodes["a"], nodes["b"]
        assert a.stream("x") is a.stream("x", "a") is a.stream("x", ["b", "a"])[1]
        assert a.stream("x", "k").random() == b.stream("x", "k").random()
        return [
            a.stream("x").random(),
            a.stream("y").random(),
            b.stream("x").random(),
            a.rng.random(),
            a.seed,
        ]

    assert draws() == draws()
    assert len({*draws(), *draws(seed=1), *draws(repno=1)}) == 15
