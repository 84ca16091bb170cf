"""SplitMix64 (Steele, Lea and Flood, 2014): random bits from a counter, alike on every machine.

NumPy does not promise the same stream in every version. These take arrays, and compile as kernels.
"""

from typing import Any

import numpy as np

INCREMENT = np.uint64(0x9E3779B97F4A7C15)  # what the counter gains before each draw


def mix(counter: Any) -> Any:
    """The bits that an unsigned counter gives."""
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform(bits: Any) -> Any:
    """A number in [0, 1) from the highest 53 bits."""
    return np.int64(bits >> np.uint64(11)) * 2.0**-53
