"""The flows on a network's lines, by the DC power flow.

A line without a reactance is controllable, and carries what is asked of it. The others obey
Kirchhoff's voltage law: around each loop of them, reactance times flow sums to zero.

1. The flows that are asked of those lines give each zone's net export over them.
2. The physical flows are the only ones with the same exports that obey the law.
3. If a line is overloaded, all flows of its synchronous area are scaled down until none is.

So every request is feasible, and every feasible set of flows can be asked for. The functions run
on NumPy's arrays and on JAX's. The lines are on the first axis.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from gridbalance_env.support.elementwise import Number, clip, library, maximum, where

# A line of no capacity does not stop its area for a flow below this share of the area's largest.
_ROUND_OFF = 1e-6


class Wiring(NamedTuple):
    """How the lines are joined.

    Attributes:
        incidence: (zones, lines): 1 where a line begins, and -1 where it ends.
        loops: (loops, lines): each independent loop of lines with a reactance, with 1 for a line
            that runs along it and -1 for one that runs against it.
        areas: (areas, lines): 1 for the lines of each synchronous area that has a loop.
    """

    incidence: np.ndarray
    loops: np.ndarray
    areas: np.ndarray


def wiring_of(incidence: np.ndarray, reactance: np.ndarray) -> Wiring:
    """A reactance of zero marks a controllable line.

    Each loop closes a spanning tree of the least reactances, so that its own line has its largest.
    That keeps the equations well conditioned, however unequal the reactances are.
    """
    tree: list[int] = []
    loops = []
    for line in np.argsort(reactance, kind="stable")[np.sort(reactance) > 0]:
        if np.linalg.matrix_rank(incidence[:, [*tree, line]]) > len(tree):
            tree.append(line)
            continue
        loop = np.eye(len(reactance))[line]
        loop[tree] = -np.linalg.lstsq(incidence[:, tree], incidence[:, line])[0].round()
        loops.append(loop)
    ends = abs(incidence) * (reactance > 0)
    labels = csgraph.connected_components(ends.T @ ends)[1]
    areas = [labels == label for label in sorted({labels[abs(loop).argmax()] for loop in loops})]
    tables = (
        np.reshape(rows, (len(rows), len(reactance))).astype(float) for rows in (loops, areas)
    )
    return Wiring(incidence, *tables)


def voltage_laws(wiring: Wiring, reactance: Number) -> Number:
    """(loops, lines): the flows times each row sum to zero. A row's largest factor is one."""
    factors = wiring.loops * reactance
    return factors / abs(factors).max(axis=1, keepdims=True, initial=0.0)


def distribution_factors(wiring: Wiring, reactance: Number) -> Number:
    """(lines, lines): the physical flows for each GW that is asked of a line, by column."""
    laws = voltage_laws(wiring, reactance)
    circling = library(reactance).linalg.solve(laws @ wiring.loops.T, laws)
    return np.eye(len(reactance)) - wiring.loops.T @ circling


def physical_flows_gw(wiring: Wiring, factors: Number, line_gw: Number, asked_gw: Number) -> Number:
    """The flows that result from those that are asked, each within its line's capacity.

    `asked_gw` is (lines, batch), and `line_gw` is (lines, 1).
    """
    flows_gw = clip(asked_gw, -line_gw, line_gw)
    if not len(wiring.loops):
        return flows_gw
    # A matrix product would round otherwise for each size of batch.
    flows_gw = sum(factors[:, line, None] * flows_gw[line] for line in range(len(factors)))
    for area in wiring.areas[..., None]:
        sizes_gw = area * abs(flows_gw)
        is_over = sizes_gw > maximum(line_gw, _ROUND_OFF * sizes_gw.max(axis=0))
        scale = where(is_over, line_gw / where(is_over, sizes_gw, 1.0), 1.0).min(axis=0)
        flows_gw = flows_gw * where(area, scale, 1.0)
    return clip(flows_gw, -line_gw, line_gw)
