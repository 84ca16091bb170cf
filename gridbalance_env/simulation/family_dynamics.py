"""The kernels of `dynamics`, run on a batch in which every copy has a grid of its own."""

from typing import Annotated, NamedTuple

import numpy as np

from gridbalance_env.model.physics import Grid
from gridbalance_env.model.weather import scaled_gw
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.codec import DEMAND, WIND
from gridbalance_env.simulation.dynamics import LATTICE, PERIOD, WEATHER, Exogenous, Plant, Source
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import inner_kernel, to_fixed_tuple

GRID_FLOATS = Grid._fields.index("stops_when_full")  # the fields before this one are numbers
_scaled_gw = inner_kernel(scaled_gw)


class Members(NamedTuple):
    """The copies' grids. They share their lattice, their profiles and their chains."""

    unscaled_gw: np.ndarray  # (periods, states, 3): the load, and the wind's profile and noise
    grids: np.ndarray  # (batch, GRID_FLOATS)
    scalings: np.ndarray  # (batch, 3), as `weather.scaling_of` gives them
    power_scale_gw: np.ndarray  # (batch,)
    context: np.ndarray  # (batch, fields): the end of the observation, if any


@inner_kernel
def _power_gw(members: Members, exogenous: Exogenous, env: int) -> tuple[float, float, float]:
    parts = members.unscaled_gw[exogenous[PERIOD, env], exogenous[WEATHER, env]]
    demand, wind = _scaled_gw(members.scalings[env], parts[0], parts[1], parts[2])
    return demand, wind, 0.0


@inner_kernel
def observe(
    model: tuple[tuple, tuple, tuple],
    plant: Plant,
    exogenous: Exogenous,
    obs: Annotated[Floats, "batch, fields"],
) -> None:
    """Fill `obs`. `model` is any grid's `Grid` and `Source`, and the `Members`."""
    dynamics.observe(Grid(*model[0]), Source(*model[1]), plant, exogenous, obs)
    members = Members(*model[2])
    first = np.uint64(obs.shape[1] - members.context.shape[1])
    for env in range(len(obs)):
        demand, wind, _ = _power_gw(members, exogenous, env)
        obs[env, DEMAND] = demand / members.power_scale_gw[env]
        obs[env, WIND] = wind / members.power_scale_gw[env]
        for field in range(members.context.shape[1]):
            obs[env, first + np.uint64(field)] = members.context[env, field]


@inner_kernel
def advance(
    model: tuple[tuple, tuple, tuple],
    plant: Plant,
    exogenous: Exogenous,
    actions: Annotated[Floats, "batch, parts"],
    obs: Annotated[Floats, "batch, fields"],
    info: Annotated[Floats, "keys, batch"],
) -> bool:
    """As `dynamics.advance`, with the `model` that `observe` takes."""
    members = Members(*model[2])
    if not dynamics.well_formed(Grid(*model[0]), LATTICE, actions):
        return False
    for env in range(len(actions)):
        fields = to_fixed_tuple(members.grids[env], GRID_FLOATS) + model[0][GRID_FLOATS:]
        power_gw = _power_gw(members, exogenous, env)
        dynamics.operate(Grid(*fields), power_gw, LATTICE, plant, actions, info, env)
    dynamics.round_pending(plant, exogenous)
    dynamics.move_weather(Source(*model[1]), exogenous)
    observe(model, plant, exogenous, obs)
    return True
