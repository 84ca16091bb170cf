"""A network's forward pass, for the millions of states that an exact score asks about.

After a ReLU most values are zero, and mostly the same ones in neighbouring states. So a layer takes
four rows at a time, and adds up the weights of the inputs that any of them uses. That is faster
than a dense product, and a row's result never depends on its batch.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from exact_dp.kernels.lanes import LANES, if_less, less_bits, load, lowest_bit, splat, store
from exact_dp.kernels.layout import aligned
from gridbalance_env.support.compiling import Floats, Ints, kernel

# So many rows and outputs are summed at once, in registers.
_ROWS = 4
_WIDTH = 2 * LANES
_TINY = float(np.finfo(np.float32).tiny)  # a NaN is not below this, and so reaches the outputs


@kernel
def _rectify(
    values: Annotated[Floats, "4, inputs"], size: int, places: Annotated[Ints, "inputs"]
) -> int:
    """Apply the ReLU, and list the places where any row is not zero. Returns how many there are."""
    count = 0
    zero = splat(values, 0.0)
    tiny = splat(values, _TINY)
    for first in range(0, size, LANES):
        idle = -1
        for row in range(_ROWS):
            lanes = load(values[row], first)
            store(values[row], first, if_less(lanes, tiny, zero, lanes))
            idle &= less_bits(lanes, tiny)
        bits = ~idle & ((1 << min(size - first, LANES)) - 1)
        while bits:
            places[count] = first + lowest_bit(bits)
            count = count + 1
            bits = bits & (bits - 1)
    return count


@kernel
def _hardswish(
    values: Annotated[Floats, "4, inputs"], size: int, places: Annotated[Ints, "inputs"]
) -> int:
    """As `_rectify`, for x * clip(x / 6 + 1 / 2, 0, 1). That is seldom zero, so all are listed."""
    zero = splat(values, 0.0)
    one = splat(values, 1.0)
    for first in range(0, size, LANES):
        for row in range(_ROWS):
            lanes = load(values[row], first)
            share = lanes * splat(values, 1 / 6) + splat(values, 0.5)
            share = if_less(share, zero, zero, if_less(one, share, one, share))
            store(values[row], first, lanes * share)
    for n in range(size):
        places[n] = n
    return size


@kernel
def _plus(sums: tuple[Any, Any], value: Any, weights: tuple[Any, Any]) -> tuple[Any, Any]:
    return sums[0] + value * weights[0], sums[1] + value * weights[1]


@kernel
def _sum_lines(
    panel: Annotated[Floats, "(inputs + 1) * width"],
    values: Annotated[Floats, "4, inputs"],
    places: Annotated[Ints, "inputs"],
    out: Annotated[Floats, "4, outputs"],
    first: int,
) -> None:
    """A panel's first line is the bias, and the others are each input's weights."""
    a = b = c = d = load(panel, 0), load(panel, LANES)
    for n in places:
        at = (np.int64(n) + 1) * _WIDTH
        weights = load(panel, at), load(panel, at + LANES)
        a = _plus(a, splat(panel, values[0, n]), weights)
        b = _plus(b, splat(panel, values[1, n]), weights)
        c = _plus(c, splat(panel, values[2, n]), weights)
        d = _plus(d, splat(panel, values[3, n]), weights)
    for row, sums in enumerate((a, b, c, d)):
        store(out[row], first, sums[0])
        store(out[row], first + LANES, sums[1])


@kernel
def _forward(
    panels: Annotated[Floats, "weights"],
    sizes: Annotated[Ints, "layers + 1"],
    is_smooth: bool,
    features: Annotated[Floats, "batch, features"],
    scratch: tuple[np.ndarray, np.ndarray],
    out: Annotated[Floats, "batch, outputs"],
) -> None:
    """Take a few rows at a time through all the layers, so that their values stay in cache."""
    buffers, places = scratch
    for start in range(0, len(features), _ROWS):
        rows = min(_ROWS, len(features) - start)
        count = sizes[0]
        at = 0
        values = buffers[1]
        for row in range(_ROWS):  # the batch's last row fills up its last group
            for n in range(count):
                values[row, n] = features[start + min(row, rows - 1), n]
                places[n] = n
        for layer in range(len(sizes) - 1):
            if layer and is_smooth:
                count = _hardswish(values, sizes[layer], places)
            elif layer:
                count = _rectify(values, sizes[layer], places)
            result = buffers[layer % 2]
            for first in range(0, sizes[layer + 1], _WIDTH):
                _sum_lines(panels[at:], values, places[:count], result, first)
                at += (sizes[layer] + 1) * _WIDTH
            values = result
        for row in range(rows):
            for n in range(sizes[-1]):
                out[start + row, n] = values[row, n]


class Layers:
    """Linear layers with a ReLU between each two, or a hardswish if `is_smooth`."""

    def __init__(
        self, inputs: int, layers: Sequence[tuple[np.ndarray, np.ndarray]], is_smooth: bool = False
    ) -> None:
        """Each layer is its (outputs, inputs) weights and its bias, as torch holds them."""
        self._is_smooth = is_smooth
        sizes = [inputs]
        panels = []
        for weight, bias in layers:
            if weight.shape != (len(bias), sizes[-1]):
                raise ValueError(f"a layer of shape {weight.shape} follows {sizes[-1]} values")
            lines = np.pad(np.vstack([bias, weight.T]), [(0, 0), (0, -len(bias) % _WIDTH)])
            panels += [panel.ravel() for panel in np.hsplit(lines, lines.shape[1] // _WIDTH)]
            sizes.append(len(bias))
        self._sizes = np.array(sizes)
        self._panels = aligned([sum(map(len, panels))], np.float32)
        self._panels[:] = np.concatenate(panels)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """The last layer's outputs, for a batch."""
        room = _WIDTH * (int(self._sizes.max()) // _WIDTH + 1)
        scratch = aligned((2, _ROWS, room), np.float32), np.empty(room, np.uint64)
        out = np.empty((len(features), self._sizes[-1]), np.float32)
        rows = np.ascontiguousarray(features, np.float32)
        _forward(self._panels, self._sizes, self._is_smooth, rows, scratch, out)
        return out
