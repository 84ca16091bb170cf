"""A network's forward pass, for the millions of states that an exact score asks about.

After a ReLU most values are zero, so a layer adds up the weights of the others alone. That is
faster than a dense product, and a row's result never depends on its batch.
"""

from collections.abc import Sequence

import numpy as np

from exact_dp.kernels.lanes import LANES, load, splat, store
from exact_dp.kernels.layout import aligned
from gridbalance_env.support.compiling import inner_kernel

_WIDTH = 4 * LANES  # outputs that are summed at once, in registers


@inner_kernel
def _active(values: np.ndarray, size: int, floor: float, places: np.ndarray) -> int:
    """List the places of the values above `floor`. Returns how many there are."""
    count = 0
    for n in range(size):
        places[count] = n
        count += not values[n] <= floor
    return count


@inner_kernel
def _sum_lines(panel: np.ndarray, values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """A panel's first line is the bias, and the others are each input's weights."""
    a, b = load(panel, 0), load(panel, LANES)
    c, d = load(panel, 2 * LANES), load(panel, 3 * LANES)
    for n in places:
        value, at = splat(panel, values[n]), (n + 1) * _WIDTH
        a = a + value * load(panel, at)
        b = b + value * load(panel, at + LANES)
        c = c + value * load(panel, at + 2 * LANES)
        d = d + value * load(panel, at + 3 * LANES)
    store(out, 0, a)
    store(out, LANES, b)
    store(out, 2 * LANES, c)
    store(out, 3 * LANES, d)


@inner_kernel
def _forward(
    panels: np.ndarray,
    sizes: np.ndarray,
    features: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    """Take one row at a time through all the layers, so that its values stay in cache."""
    buffers, places = scratch
    for row in range(len(features)):
        values, at = features[row], 0
        for layer in range(len(sizes) - 1):
            count = _active(values, sizes[layer], 0.0 if layer else -np.inf, places)
            result = buffers[layer % 2]
            for first in range(0, sizes[layer + 1], _WIDTH):
                _sum_lines(panels[at:], values, places[:count], result[first:])
                at += (sizes[layer] + 1) * _WIDTH
            values = result
        for n in range(sizes[-1]):
            out[row, n] = values[n]


class Layers:
    """Linear layers with a ReLU between each two."""

    def __init__(self, inputs: int, layers: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        """Each layer is its (outputs, inputs) weights and its bias, as torch holds them."""
        sizes, panels = [inputs], []
        for weight, bias in layers:
            if weight.shape != (len(bias), sizes[-1]):
                raise ValueError(f"a layer of shape {weight.shape} follows {sizes[-1]} values")
            lines = np.pad(np.vstack([bias, weight.T]), [(0, 0), (0, -len(bias) % _WIDTH)])
            panels += [panel.ravel() for panel in np.hsplit(lines, lines.shape[1] // _WIDTH)]
            sizes.append(len(bias))
        self._sizes, self._panels = np.array(sizes), aligned([sum(map(len, panels))], np.float32)
        self._panels[:] = np.concatenate(panels)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """The last layer's outputs, for a batch."""
        room = _WIDTH * (int(self._sizes.max()) // _WIDTH + 1)
        scratch = aligned((2, room), np.float32), np.empty(room, np.int64)
        out = np.empty((len(features), self._sizes[-1]), np.float32)
        rows = np.ascontiguousarray(features, np.float32)
        _forward(self._panels, self._sizes, rows, scratch, out)
        return out
