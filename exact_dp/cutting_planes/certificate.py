"""Prove a lower bound on the average cost, from period 0's cuts before and after some passes.

Backward passes never overstate the least cost. So over n cycles every policy's expected cost, plus
the old cuts where it ends, is at least the new cuts where it began, plus the shifts. If the new
cuts lie above the old by at least some rise in every state, then repeating those n cycles costs
at least that rise plus the shifts each time. The rise may depend on the weather, since the weather
has its stationary distribution under every policy.
"""

from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.cutting_planes import cuts, simplex
from exact_dp.cutting_planes.cuts import Cut, Cuts, Search
from exact_dp.cutting_planes.simplex import Basis, Layout, Row
from exact_dp.kernels.lanes import LANES, claim
from exact_dp.kernels.threads import Team
from gridbalance_env.model.system import System
from gridbalance_env.support.compiling import Floats, Ints, kernel, large_kernel

_TOLERANCE = 1e-7
_MOST_PIVOTS = 30  # for each variable


class Rises(NamedTuple):
    """For each place of the old cuts, how far the new ones lie above it at least, and where."""

    least: np.ndarray  # infinite for an empty place
    plants: np.ndarray
    work: np.ndarray  # for each node


@kernel
def _write(basis: Basis, row: Row, variable: int, cut: Cut, sign: float) -> None:
    """The row that keeps a variable above a cut, or above its negative."""
    simplex.zero(row)
    for n in range(basis.layout.decisions):
        row[n] = -sign * cut[n]
    row[basis.layout.one] = -sign * cut[basis.layout.decisions]
    row[variable] = 1.0


@large_kernel
def _least_rise(
    basis: Basis, old: Cut, new: Cuts, node: int, enough: float, search: Search
) -> float:
    """At most the least height of a node's new cuts above one old cut, over all states.

    Here the plants' state is the decision, and the program has no parameter.
    """
    fields = basis.layout.decisions
    plant = basis.point[:fields]
    _write(basis, basis.rows[fields], fields, old, -1.0)
    _write(basis, basis.rows[fields + 1], fields + 1, new.rows[LANES * new.first[node]], 1.0)
    simplex.start(basis)
    simplex.move_to(basis, plant[:0])
    for _ in range(_MOST_PIVOTS * basis.layout.variables):
        if simplex.objective(basis) >= enough:
            break
        search.work[0] += 25.0 * fields + 0.05 * fields * new.sizes[node]
        if not simplex.find_violated_limit(basis):
            cuts.ask(search, plant)
            cut = new.rows[cuts.highest(new, node, search)]
            if cuts.height(cut, plant) <= basis.point[fields + 1] + _TOLERANCE:
                break
            _write(basis, basis.entering, fields + 1, cut, 1.0)
        if not simplex.pivot(basis):
            break
    simplex.safe_cut(basis, search.cut)
    return search.cut[0] if np.isfinite(search.cut[0]) else -np.inf


@kernel
def _fill_rises(
    basis: Basis,
    search: Search,
    old: Cuts,
    new: Cuts,
    enough: Annotated[Floats, "weather"],
    out: Rises,
    claimed: Annotated[Ints, "1"],
) -> None:
    while True:
        node = claim(claimed)
        if node >= len(old.first):
            return
        search.work[0] = 0.0
        for place in range(LANES * old.first[node], LANES * old.first[node] + old.sizes[node]):
            out.least[place] = _least_rise(basis, old.rows[place], new, node, enough[node], search)
            for n in range(basis.layout.decisions):
                out.plants[place, n] = basis.point[n]
        out.work[node] = search.work[0]


def rises(system: System, old: Cuts, new: Cuts, enough: np.ndarray, team: Team) -> Rises:
    """Compare two sets of period 0's cuts. A rise of more than a node's `enough` is cut short."""
    fields = len(system.limits)
    layout = Layout(fields, fields + 2, fields + 2)
    unit = np.eye(layout.width)
    rows = []
    for zone, grid in enumerate(system.grids):
        committed, up, down = unit[4 * zone :][:3]
        rows += [committed - up, grid.blocks * unit[layout.one] - committed - down]
    places = LANES * len(old.blocks)
    out = Rises(np.full(places, np.inf), np.zeros((places, fields)), np.zeros(len(old.first)))
    limits = simplex.limits_of(layout, rows)
    claimed = np.zeros(1, np.int64)

    def work(member: int) -> None:
        basis = simplex.new_basis(layout, limits)
        basis.bounds[1] = system.limits
        _fill_rises(basis, cuts.new_search(fields), old, new, enough, out, claimed)

    team.run(work)
    np.clip(out.plants, 0, system.limits, out=out.plants)
    return out
