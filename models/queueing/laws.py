"""The distributions of the model's cells, which the engine reads."""

from disco_core.scenario.distributions import (
    CONSTANT,
    EMPIRICAL,
    EXPONENTIAL,
    GAMMA,
    KINDS,
    LARGEST,
    LOGNORMAL,
    NORMAL,
    SEQUENCE,
    TRIANGULAR,
    UNIFORM,
    WEIBULL,
    Distribution,
    parse,
    simplified,
    stored,
)

__all__ = [
    "CONSTANT",
    "EMPIRICAL",
    "EXPONENTIAL",
    "GAMMA",
    "LARGEST",
    "LOGNORMAL",
    "NORMAL",
    "SEQUENCE",
    "TRIANGULAR",
    "UNIFORM",
    "WEIBULL",
    "Distribution",
    "by_moments",
    "parse",
    "require_its_mean",
    "stored",
]

MOST_BIAS = 0.01
"""The share by which the mean of a normal may rise through having no draws below 0."""


def by_moments(name: str, mean: float, sd: float) -> Distribution:
    """What the columns service_distribution, service_mean and service_sd stand for."""
    if name == "deterministic":
        return Distribution(CONSTANT, (mean,))
    if name == "exponential":
        return Distribution(EXPONENTIAL, (mean,))
    return simplified(Distribution(KINDS[name], (mean, sd)))


def require_its_mean(law: Distribution) -> None:
    """Raises ValueError for a normal whose draws would not have the mean that was typed."""
    if law.kind != NORMAL:
        return
    mean, sd = law.numbers
    if law.mean > mean * (1 + MOST_BIAS):
        raise ValueError(
            f"no draw can be below 0, which would raise its mean to {law.mean:.3g}. "
            f"Use gamma(mean={mean:g}, sd={sd:g}), which keeps both"
        )
