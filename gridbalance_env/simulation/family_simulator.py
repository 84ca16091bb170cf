"""A batch in which every copy draws a grid of the family for each of its episodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from gridbalance_env.model.physics import Grid, grid_of
from gridbalance_env.model.weather import noise_of, scaled_gw, scaling_of
from gridbalance_env.scenario import family
from gridbalance_env.scenario.catalog import family_grid
from gridbalance_env.simulation import family_dynamics
from gridbalance_env.simulation.codec import Codec, State, masks_of, power_scale_gw
from gridbalance_env.simulation.dynamics import EPISODE_STREAM, PERIOD, WEATHER
from gridbalance_env.simulation.family_dynamics import GRID_FLOATS, Members
from gridbalance_env.simulation.marks import marked
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support import splitmix
from gridbalance_env.support.errors import GridBalanceError

_STEP, _RELEASE = map(Grid._fields.index, ("step_gw", "release_gw"))


def with_context(space: spaces.Box) -> spaces.Box:
    """An observation space that ends in the family's parameters."""
    count = len(family.PARAMETERS)
    return spaces.Box(np.pad(space.low, (0, count)), 1, dtype=np.float32)


class FamilySimulator(Simulator):
    """Its `scenario`, `grid` and `codec` are those of the first of `grids`.

    Attributes:
        grids: the numbers that it draws from.
        numbers: each copy's present grid.
    """

    reset_options = (*Simulator.reset_options, "grid")
    _advance = staticmethod(family_dynamics.advance)

    def __init__(self, size: int, grids: Any, context: bool) -> None:
        if not isinstance(context, bool | np.bool_):
            raise GridBalanceError(f"`context` must be true or false, not {context!r}.")
        self.grids = family.checked_grids(grids)
        family.warn_of_leaks(self.grids)
        super().__init__(size, False, family_grid(self.grids[0]))
        self.is_mixed = any(number != self.grids[0] for number in self.grids)
        if context:
            self.observation_space = with_context(self.observation_space)
        self._obs_shape = (self.size, len(self.observation_space.low))
        terms = {"grids": family.plain_grids(self.grids), "context": bool(context)}
        marked(self.action_space, GridBalance={}, Family=terms)

        scenario = self.scenario
        load_noise, wind_noise, _ = noise_of(scenario)
        load_gw = scenario.load.periods_gw[:, None] + load_noise
        unscaled_gw = np.broadcast_arrays(load_gw, scenario.wind.periods_gw[:, None], wind_noise)
        self._peaks_gw = [part.max() for part in unscaled_gw]
        self._members = Members(
            np.stack(unscaled_gw, axis=-1),
            np.zeros((self.size, GRID_FLOATS)),
            np.zeros((self.size, 3)),
            np.zeros(self.size),
            np.zeros((self.size, self._obs_shape[1] - self.codec.size), np.float32),
        )
        self.model = tuple(self.grid), tuple(self.source), tuple(self._members)
        self.numbers = np.zeros(self.size, np.int64)
        self._load(np.arange(self.size), np.full(self.size, self.grids[0]))

    def start(self, chosen: np.ndarray, options: Mapping[str, Any] | None = None) -> None:
        """Begin new episodes on new grids. Bad options change nothing."""
        options = dict(options or {})
        if "grid" in options:
            numbers = self._asked_for(options.pop("grid"))[chosen]
        elif "observation" in options and self.is_mixed:
            raise GridBalanceError(
                "An 'observation' is of one grid. Give its number too, as the option 'grid'."
            )
        else:
            numbers = self._drawn(chosen)
        before = self.numbers[chosen]
        self._load(chosen, numbers)
        try:
            super().start(chosen, options)
        except GridBalanceError:
            self._load(chosen, before)
            raise

    def observe(self) -> np.ndarray:
        """New observations, (size, fields)."""
        obs = np.empty(self._obs_shape, np.float32)
        family_dynamics.observe(self.model, self.plant, self.exogenous, obs)
        return obs

    def action_masks(self) -> np.ndarray:
        """Feasible orders, then feasible storage moves."""
        state = self.codec.decode(self.observe()[:, : self.codec.size])
        # Beyond the lattice, all that limits an action is the demand in steps of release.
        steps = self._power_gw(self.exogenous, np.arange(self.size))[0]
        steps /= self._members.grids[:, _RELEASE]
        return masks_of(self.grid, state._replace(demand_gw=steps * self.grid.release_gw))

    def codec_of(self, env: int) -> Codec:
        """The codec of one copy's present grid."""
        return Codec(family_grid(self.numbers[env]))

    def _drawn(self, chosen: np.ndarray) -> np.ndarray:
        """The streams are read and not moved, so a seed gives `GridBalance-v0`'s weather."""
        bits = splitmix.mix(~self.exogenous[EPISODE_STREAM, chosen])
        places = (splitmix.uniform(bits) * len(self.grids)).astype(np.int64)
        return np.array([self.grids[place] for place in places.tolist()], np.int64)

    def _asked_for(self, given: Any) -> np.ndarray:
        """Every copy's grid, from one for all copies or one for each."""
        is_list = isinstance(given, list | tuple | range) or np.ndim(given) > 0
        numbers = [family.number_of(grid) for grid in (given if is_list else [given])]
        if len(numbers) not in (1, self.size) or any(n not in self.grids for n in numbers):
            raise GridBalanceError(
                f"The option 'grid' takes one of this environment's `grids`, or one for each of "
                f"its {self.size} copies; got {str(given)[:80]}."
            )
        return np.broadcast_to(numbers, self.size)

    def _load(self, chosen: np.ndarray, numbers: np.ndarray) -> None:
        """Give the chosen copies these grids. Nothing is kept of the ones that they had."""
        if not len(chosen):
            return
        batch = family.batch_of(self.scenario, numbers)
        members = self._members
        scaling = scaling_of(batch)
        for column, values in enumerate(grid_of(batch)[:GRID_FLOATS]):
            members.grids[chosen, column] = values
        members.scalings[chosen] = np.stack(scaling, axis=1)
        largest_gw = np.maximum(*scaled_gw(scaling, *self._peaks_gw))
        members.power_scale_gw[chosen] = power_scale_gw(batch, largest_gw)
        if members.context.size:
            members.context[chosen] = family.context_of(batch)
        self.numbers[chosen] = numbers

    def _power_gw(self, exogenous: np.ndarray, chosen: np.ndarray) -> Any:
        parts = self._members.unscaled_gw[exogenous[PERIOD, chosen], exogenous[WEATHER, chosen]]
        return *scaled_gw(self._members.scalings[chosen].T, *parts.T), 0.0

    def _step_gw(self, chosen: np.ndarray) -> np.ndarray:
        return self._members.grids[chosen, _STEP]

    def _decoded(self, obs: np.ndarray, chosen: np.ndarray) -> State:
        own, context = np.split(obs, [self.codec.size], axis=1)
        if not np.allclose(context, self._members.context[chosen], rtol=0, atol=1e-5):
            raise GridBalanceError(
                "That observation ends in the parameters of another grid. Give its own grid's "
                "number as the option 'grid'."
            )
        numbers = self.numbers[chosen]
        for number in np.unique(numbers):
            Codec(family_grid(number)).decode_exactly(own[numbers == number])
        return self.codec.decode(own)  # a state's place on the lattice reads alike on every grid
