"""The interval around a mean."""

import math

import numpy as np
from scipy import special


def mean_and_interval(samples: np.ndarray) -> tuple[float, tuple[float, float]]:
    """The mean of independent samples, and Student's 95% interval."""
    mean = float(samples.mean())
    count = len(samples)
    half = float(special.stdtrit(count - 1, 0.975) * samples.std(ddof=1) / math.sqrt(count))
    return mean, (mean - half, mean + half)
