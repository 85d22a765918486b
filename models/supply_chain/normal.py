"""Normal demand, whose negative draws count as 0."""

import numpy as np
from scipy.special import ndtr

from .arrays import Array

MOST_BIAS = 0.01
"""The share by which that may raise its mean."""


def cut_normal(mean: Array, sd: Array) -> tuple[Array, Array]:
    """The mean and variance of max(0, N(mean, sd))."""
    z = np.minimum(mean / sd, 40)
    density, below = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), ndtr(-z)
    gain = density - z * below
    return mean + sd * gain, sd**2 * (1 - below - gain * (z + gain))


def raises_the_mean(mean: Array, sd: Array) -> Array:
    """Whether normal demand with these numbers would be too far above its mean. Blanks never are."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(cut_normal(mean, sd)[0] > mean * (1 + MOST_BIAS))


def why_not_normal(mean: float, sd: float) -> str:
    """The cause and the remedy, for numbers that `raises_the_mean` has found."""
    raised = cut_normal(np.array(mean), np.array(sd))[0]
    return (
        f"demand cannot be below 0, which would raise its mean from {mean:g} to {raised:.4g}. "
        "Use gamma, which keeps both the mean and the deviation"
    )
