"""A batch of grids, with the seeding, start states and input checks that all environments share."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from gridbalance_env.model.weather import scaled_gw
from gridbalance_env.scenario import family
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike, load_scenario
from gridbalance_env.scenario.families import GridFamily
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.codec import PLANT_FIELDS, Codec
from gridbalance_env.simulation.dynamics import EPISODE_STREAM, PERIOD, WEATHER
from gridbalance_env.simulation.info import INFO_KEYS, info_keys, total_keys, zone_keys
from gridbalance_env.simulation.marks import marked
from gridbalance_env.simulation.reset_options import PLANT_OPTIONS, start_plant, weather_state
from gridbalance_env.simulation.samplers import (
    FIRST_NODE,
    PERIODS,
    STATES,
    ListedGrids,
    Parameters,
    Sampler,
    sampler_of,
    unpacked,
)
from gridbalance_env.simulation.sources import Record, recorded_source
from gridbalance_env.support import splitmix
from gridbalance_env.support.errors import GridBalanceError, whole_number

EPISODE_PERIODS = 7 * PERIODS_PER_DAY

# Changes the chosen copies' new `exogenous` and `plant`, in place of the default start.
StartRule = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


def with_context(space: spaces.Box, members: GridFamily) -> spaces.Box:
    """An observation space that ends in a family's context. That lies in [0, 1] if it can."""
    rows = np.outer([0, 1], np.ones(members.context_size))
    if isinstance(members.context, np.ndarray):
        rows = np.vstack([rows, members.context])
    low = np.append(space.low, rows.min(axis=0)).astype(np.float32)
    return spaces.Box(low, np.append(space.high, rows.max(axis=0)).astype(np.float32))


def _lines_of(codec: Codec) -> dynamics.Lines:
    if not codec.is_network:
        return None
    has_market = codec.scenario.has_market
    keys = total_keys(has_market), zone_keys(has_market)
    summed, shown = (np.array([*map(INFO_KEYS.index, own)]) for own in keys)
    return codec.system.wiring.incidence, codec.system.line_gw, summed, shown


class Simulator:
    """`size` independent copies, of a scenario, a network or grids drawn from a family.

    Attributes:
        family: the grids that it draws from; None if it has one scenario.
        numbers: each copy's present grid.
        codec: that of the first grid, as are `scenario` and `grid`.
        is_mixed: whether it has more than one grid.
        modelled: whether it has the scenario's own weather and curtailment policy.
        window: the length of an episode on a recorded series.
    """

    start_rule: StartRule | None = None
    window: int | None = None

    def __init__(
        self,
        size: int,
        continuous: bool,
        scenario: ScenarioLike | GridFamily | Codec = DEFAULT,
        *,
        curtailment: str | None = None,
        series: Record | None = None,
        window_periods: int = EPISODE_PERIODS,
        **variation: Any,
    ) -> None:
        """Further keywords go to `load_scenario`. A family takes none, and nor does a codec."""
        manual = curtailment == "manual"
        self.modelled = series is None and not manual
        if not continuous and not self.modelled:
            raise GridBalanceError(
                "Manual curtailment and recorded series need GridBalanceContinuous-v0."
            )
        size = whole_number("num_envs", size, 1)
        self.family: GridFamily | None = None
        self._sampler: Sampler
        if isinstance(scenario, GridFamily):
            self.family = scenario
            self._sampler = sampler_of(scenario)
        elif isinstance(scenario, Codec):
            self._sampler = ListedGrids([scenario])
        else:
            policy = None if manual else curtailment
            codec = Codec(load_scenario(scenario, curtailment=policy, **variation), continuous)
            record = None if series is None else recorded_source(codec, series)
            self._sampler = ListedGrids([codec], record=record, manual=manual)

        first = self._sampler.numbers[0]
        self.is_mixed = any(number != first for number in self._sampler.numbers)
        self.codec = self._sampler.codec(first)
        self.scenario = self.codec.scenario
        self.grid = self.codec.grid
        self.source = self._sampler.source
        rows = np.full(size, first) if self.is_mixed else first + np.arange(self.codec.zones)
        self._use(self._sampler.parameters(rows))
        self._lines = _lines_of(self.codec)
        self._has_loops = len(self.codec.system.wiring.loops) > 0
        self.info_keys = self.codec.info_keys
        if self.family:
            self.info_keys = info_keys(self._parameters.steps is not None)

        self.observation_space = self.codec.observation_space()
        self.action_space = marked(self.codec.action_space(manual), GridBalance={})
        if self.family:
            self.observation_space = with_context(self.observation_space, self.family)
            marked(self.action_space, GridBalance={}, Family=self.family.to_dict())
        self.numbers = np.full(size, first, np.int64)
        # Column order keeps one copy's values together; rows 1,024 apart would share cache sets.
        plant = np.zeros((PLANT_FIELDS * self.codec.zones, size), order="F")
        self._hold(plant, np.zeros((5, size), np.uint64, order="F"))

        if series is not None:
            window_periods = whole_number("window_periods", window_periods, 1)
            self.window = min(window_periods, len(self.source.fields) - 1)

    def _hold(self, plant: np.ndarray, exogenous: np.ndarray) -> None:
        self._plants = plant.T  # the kernels take a row for each copy
        self._exogenous = exogenous.T
        self.size = plant.shape[1]
        self._obs_shape = (self.size, len(self.observation_space.low))
        self._action_shape = (self.size, self.action_space.shape[0])
        self._actions = np.empty(self._action_shape)  # room for one step's

    @property
    def plant(self) -> np.ndarray:
        """Each copy's fleets and stores, as a view: (fields, size)."""
        return self._plants.T

    @property
    def exogenous(self) -> np.ndarray:
        """Each copy's period, weather and random streams, as a view: (5, size)."""
        return self._exogenous.T

    def _use(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.model = dynamics.model_of(parameters, self.source, self.is_mixed)

    def seed(self, env: int, generator: np.random.Generator) -> None:
        """Key all later episodes of one copy."""
        self.exogenous[EPISODE_STREAM, env] = generator.integers(2**64, dtype=np.uint64)

    def divert(self, env: int, generator: np.random.Generator) -> None:
        """Key the rest of one copy's episode anew, and all its later ones."""
        self.seed(env, generator)
        self.exogenous[dynamics.STEP_STREAM, env] = generator.integers(2**64, dtype=np.uint64)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """Play one period. Returns observations and the values of `info_keys`, (keys, size)."""
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self._malformed(actions) from None
        if array.shape != self._action_shape or array.dtype.kind not in "iuf":
            raise self._malformed(actions)
        # The kernel would be compiled again for every other type and layout.
        floats = self._actions
        floats[...] = array
        if self._has_loops and np.isfinite(floats).all():
            self._obey_kirchhoff(floats)

        obs = np.empty(self._obs_shape, np.float32)
        info = np.empty((len(self.info_keys), self.size))
        if not dynamics.advance(
            self.model, self._lines, self._plants, self._exogenous, floats, obs, info
        ):
            raise self._malformed(actions)
        return obs, info

    def _obey_kirchhoff(self, actions: np.ndarray) -> None:
        """Replace the flows that are asked for with the physical ones."""
        line_gw = self.codec.system.line_gw[:, None]
        shares = actions[:, 2 * self.codec.zones :].T
        flows_gw = self.codec.system.flows_gw(line_gw * np.ascontiguousarray(shares).clip(-1, 1))
        shares[:] = flows_gw / np.where(line_gw > 0, line_gw, 1.0)

    def _malformed(self, actions: Any) -> GridBalanceError:
        form = "finite numbers for" if self.codec.continuous else "whole numbers within"
        batch = f" for each of {self.size} environments" if self.size > 1 else ""
        return GridBalanceError(
            f"Malformed action {str(actions)[:80]}: give {self._action_shape[1]} {form} "
            f"{self.action_space}{batch}."
        )

    def observe(self) -> np.ndarray:
        """New observations, (size, fields)."""
        obs = np.empty(self._obs_shape, np.float32)
        dynamics.observe(self.model, self._plants, self._exogenous, obs)
        return obs

    def action_masks(self) -> np.ndarray:
        """Feasible lattice orders, then feasible storage moves: (size, 2N + 1 + 2r + 1)."""
        masks = np.empty((self.size, self.codec.mask_size), bool)
        dynamics.fill_action_masks(self.model, self._plants, self._exogenous, masks)
        return masks

    def out_of_record(self) -> np.ndarray:
        """Which copies have finished their window of the recorded series."""
        ended = self.exogenous[PERIOD] == len(self.source.fields) - 1
        return ended | (self.exogenous[dynamics.ELAPSED] >= self.window)

    def codec_of(self, env: int) -> Codec:
        """The codec of one copy's present grid."""
        return self._sampler.codec(self.numbers[env])

    def copies(self, chosen: slice) -> "Simulator":
        """A simulator of some copies of one scenario or network, in their present states."""
        part = copy.copy(self)
        part._hold(self.plant[:, chosen].copy("F"), self.exogenous[:, chosen].copy("F"))
        return part

    def start(self, chosen: np.ndarray, options: Mapping[str, Any] | None = None) -> None:
        """Begin new episodes in the chosen copies. Bad options change nothing."""
        options = dict(options or {})
        self._check_names(options)
        before = dict(vars(self))
        self._exogenous = self._exogenous.copy()
        self._plants = self._plants.copy()
        try:
            self._draw_grids(chosen, options)
            starts = 1 if self.window is None else len(self.source.fields) - self.window
            dynamics.start_weather(self.model, self._exogenous, chosen, starts)
            if self.start_rule and not options:
                self.start_rule(self.exogenous, self.plant, chosen)
            elif "observation" in options:
                self._start_as_observed(chosen, options["observation"])
            elif len(chosen):
                self._start_as_asked(chosen, options)
        except GridBalanceError:
            vars(self).update(before)
            raise

    def _option_names(self) -> list[str]:
        plant = () if self.codec.is_network else PLANT_OPTIONS
        return ["observation", "period", "weather", *plant, *["grid"] * bool(self.family)]

    def _check_names(self, options: Mapping[str, Any]) -> None:
        known = self._option_names()
        if unknown := [key for key in options if key not in known]:
            raise GridBalanceError(
                f"Unknown reset option {unknown[0]!r}. The options are {', '.join(known)}."
            )
        if self.window is not None and options.keys() & {"observation", "weather"}:
            raise GridBalanceError("A recorded series sets the weather. Choose a 'period' instead.")
        if "observation" not in options:
            return
        if options.keys() - {"observation", "grid"}:
            raise GridBalanceError("An 'observation' gives the whole state. Give no other option.")
        if self.is_mixed and "grid" not in options:
            raise GridBalanceError(
                "An 'observation' is of one grid. Give its number too, as the option 'grid'."
            )

    def _draw_grids(self, chosen: np.ndarray, options: dict[str, Any]) -> None:
        """Give the chosen copies new parameters. Nothing is kept of the ones that they had."""
        asked = self._asked_for(options.pop("grid")) if "grid" in options else None
        if not self.is_mixed or not len(chosen):
            return
        if asked is None:
            # The streams are read and not moved, so a seed gives `GridBalance-v0`'s weather.
            shares = splitmix.uniform(splitmix.mix(~self.exogenous[EPISODE_STREAM, chosen]))
            places = (shares * len(self._sampler.numbers)).astype(np.int64).tolist()
            numbers = np.array([self._sampler.numbers[place] for place in places], np.int64)
        else:
            numbers = asked[chosen]

        parameters = copy.deepcopy(self._parameters)
        for rows, new_rows in zip(parameters, self._sampler.parameters(numbers), strict=True):
            if rows is not None:
                rows[chosen] = new_rows
        self._use(parameters)
        self.numbers = self.numbers.copy()
        self.numbers[chosen] = numbers

    def _asked_for(self, given: Any) -> np.ndarray:
        """Every copy's grid, from one for all copies or one for each."""
        is_list = isinstance(given, list | tuple | range) or np.ndim(given) > 0
        numbers = [family.number_of(grid) for grid in (given if is_list else [given])]
        known = self._sampler.numbers
        if len(numbers) not in (1, self.size) or any(number not in known for number in numbers):
            raise GridBalanceError(
                f"The option 'grid' takes one of this environment's `grids` by number, or one "
                f"for each of its {self.size} copies; got {str(given)[:80]}."
            )
        return np.broadcast_to(numbers, self.size)

    def _rows(self, chosen: np.ndarray) -> np.ndarray:
        """The chosen copies' rows of the parameters."""
        return chosen if self.is_mixed else np.zeros_like(chosen)

    def _start_as_asked(self, chosen: np.ndarray, options: Mapping[str, Any]) -> None:
        rows = self._rows(chosen)
        layouts = self._parameters.layouts[rows]
        if "period" in options:
            last = int(layouts[:, PERIODS].min()) - (1 if self.window is None else 2)
            self.exogenous[PERIOD, chosen] = whole_number("period", options["period"], 0, last)
        for first_node in np.unique(layouts[:, FIRST_NODE]) if "weather" in options else ():
            alike = chosen[layouts[:, FIRST_NODE] == first_node]  # they have the same chains
            scenario = self.codec_of(alike[0]).scenario
            self.exogenous[WEATHER, alike] = weather_state(scenario, options["weather"])

        if self.codec.is_network:
            self.plant[:, chosen] = self.codec.system.start(*self.exogenous[:2, chosen]).T
            return
        period, weather = self.exogenous[:2, chosen]
        nodes = layouts[:, FIRST_NODE] + period * layouts[:, STATES] + weather
        load_gw, wind_gw, solar_gw, wind_noise_gw = self.source.power_gw[nodes].T
        scaling = self._parameters.scalings[rows].T
        demand_gw, wind_gw = scaled_gw(scaling, load_gw, wind_gw, wind_noise_gw)
        grids = unpacked(tuple(self._parameters.grids[rows].T), None)
        self.plant[:, chosen] = start_plant(grids, demand_gw - (wind_gw + solar_gw), options)

    def _start_as_observed(self, chosen: np.ndarray, observation: Any) -> None:
        """From one observation for all copies, or one for each."""
        obs = np.asarray(observation)
        shape = self._obs_shape
        if obs.shape not in (shape, shape[1:]) or obs.dtype.kind not in "iuf":
            raise GridBalanceError(
                f"The 'observation' option takes numbers of shape {shape[1:]}, or {shape} with a "
                f"row for each copy; got shape {obs.shape}. Give the environment's own observation."
            )
        own, context = np.hsplit(np.broadcast_to(obs, shape), [self.codec.size])
        contexts = self._parameters.contexts[self._rows(chosen)]
        if not np.allclose(context[chosen], contexts, rtol=1e-6, atol=1e-5):
            raise GridBalanceError(
                "That observation ends in the context of another grid. Give its own grid's "
                "number as the option 'grid'."
            )
        for number in np.unique(self.numbers[chosen]):
            alike = chosen[self.numbers[chosen] == number]
            state = self.codec_of(alike[0]).decode_exactly(own[alike])
            self.plant[:, alike] = state.plants.T
            self.exogenous[PERIOD, alike] = state.period
            self.exogenous[WEATHER, alike] = state.weather
