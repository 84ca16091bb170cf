"""The simulator's parameters for each copy, and the samplers that fill them in at a reset."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gridbalance_env.model.merit_order import stacked_steps
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.weather import noise_of, scaled_gw, scaling_of
from gridbalance_env.scenario import family
from gridbalance_env.scenario.families import GridFamily
from gridbalance_env.simulation.codec import Codec, power_scale_gw
from gridbalance_env.simulation.sources import Source, chain_source, joined
from gridbalance_env.support.elementwise import pure
from gridbalance_env.support.errors import GridBalanceError

_PLACES = Grid._fields.index("minimum_place")  # the fields before this one are single numbers
GRID_FLOATS = _PLACES + 9
# Columns of `Parameters.layouts`: where a scenario's weather lies in the source, and its shape.
FIRST_NODE, FIRST_ROW, START_ROW, PERIODS, STATES = range(5)
# A row of `Parameters.scalings` is what `weather.scaling_of` gives, and then the observation's
# scale of power. That is zero where the source's own fields are the copy's.
POWER_SCALE = 3
_UNSCALED = 0.0, 1.0, 0.0, 0.0


class Parameters(NamedTuple):
    """Each has a row for every copy of a family; otherwise, a row for each zone."""

    grids: np.ndarray  # (rows, GRID_FLOATS)
    steps: np.ndarray | None  # (rows, steps, columns), unless no grid has a market
    layouts: np.ndarray  # (rows, 5), unsigned
    scalings: np.ndarray  # (rows, 4)
    contexts: np.ndarray  # (rows, fields): the end of the observation, if any


def packed(grid: Grid) -> np.ndarray:
    """A row of `Parameters.grids`, or many if the grid's fields are arrays."""
    places = *grid.minimum_place, *grid.renewables_place, *grid.peakers_place
    numbers: tuple[Any, ...] = *grid[:_PLACES], *places
    return np.stack(np.broadcast_arrays(*numbers), axis=-1)


@pure
def unpacked(numbers: tuple[Any, ...], steps: np.ndarray | None) -> Grid:
    """The reverse of `packed`."""
    places = numbers[_PLACES:]
    return Grid(*numbers[:_PLACES], places[:3], places[3:6], places[6:], steps)  # type: ignore[call-arg]


def listed(
    grids: Sequence[Grid], sources: Sequence[Source], contexts: np.ndarray | None = None
) -> Parameters:
    """A row for each grid. Its weather is its own part of the joined sources."""
    nodes = np.array([len(source.fields) for source in sources])
    states = np.array([len(source.successor) for source in sources])
    firsts = nodes.cumsum() - nodes, states.cumsum() - states, np.arange(len(sources))
    layouts = *firsts, nodes // states, states
    return Parameters(
        grids=np.array(list(map(packed, grids))),
        steps=stacked_steps([grid.steps for grid in grids]),
        layouts=np.column_stack(layouts).astype(np.uint64),
        scalings=np.tile(_UNSCALED, (len(grids), 1)),
        contexts=np.zeros((len(grids), 0), np.float32) if contexts is None else contexts,
    )


class Sampler(Protocol):
    """The grids that a simulator draws from.

    Attributes:
        numbers: what it calls them. Each is drawn equally often.
        source: the weather of them all.
    """

    numbers: Sequence[int]
    source: Source

    def parameters(self, numbers: np.ndarray) -> Parameters:
        """A row for each of these grids."""

    def codec(self, number: int) -> Codec:
        """One grid's scenario, observations and actions."""


class ListedGrids:
    """Any scenarios with equal spaces, numbered by their positions. Or one network."""

    def __init__(
        self,
        codecs: Sequence[Codec],
        contexts: np.ndarray | None = None,
        record: Source | None = None,
        manual: bool = False,
    ) -> None:
        """A `record` replaces the chains. With `manual`, only the action curtails to save money."""
        _check_spaces(codecs)
        self._codecs = codecs
        self.numbers: Sequence[int] = range(len(codecs))
        own = (chain_source(weather, c.fields) for c in codecs for weather in c.system.weathers)
        sources = [record] if record else list(own)
        self.source = joined(sources)

        grids = [grid for codec in codecs for grid in codec.system.grids]
        if manual:
            grids = [grid._replace(economic=0.0) for grid in grids]
        self._all = listed(grids, sources, contexts)

    def parameters(self, numbers: np.ndarray) -> Parameters:
        """A row for each of these grids."""
        return Parameters(*[rows if rows is None else rows[numbers] for rows in self._all])  # type: ignore[arg-type]

    def codec(self, number: int) -> Codec:
        """One grid's scenario, observations and actions."""
        return self._codecs[number]


def _check_spaces(codecs: Sequence[Codec]) -> None:
    first = codecs[0]
    for number, codec in enumerate(codecs[1:], 1):
        if codec.size != first.size or codec.action_space() != first.action_space():
            raise GridBalanceError(
                f"The scenarios of a family need equal spaces. The first has {first.size} numbers "
                f"in an observation and acts in {first.action_space()}, but grids[{number}] has "
                f"{codec.size} and {codec.action_space()}. Give them the same fleet.levels, the "
                "same steps of storage in a period, and as many chains."
            )


class NumberedGrids:
    """Grids of the built-in family, which are too many to tabulate.

    They share one table of the weather before scaling, and each copy scales it as it plays.
    """

    def __init__(self, members: GridFamily) -> None:
        self._members = members
        self.numbers = members.numbers
        self._first = Codec(members.scenario(self.numbers[0]))
        scenario = self._first.scenario
        load_noise_gw, wind_noise_gw, _ = noise_of(scenario)
        load_gw = scenario.load.periods_gw[:, None] + load_noise_gw
        parts = np.broadcast_arrays(load_gw, scenario.wind.periods_gw[:, None], 0, wind_noise_gw)
        power_gw = np.stack(parts, axis=-1).reshape(-1, len(parts))
        self.source = chain_source(self._first.weather, self._first.fields)
        self.source = self.source._replace(power_gw=power_gw)
        self._peaks_gw = power_gw.max(axis=0)[[0, 1, 3]]

    def parameters(self, numbers: np.ndarray) -> Parameters:
        """A row for each of these grids."""
        batch = family.batch_of(self._first.scenario, numbers)
        scaling = scaling_of(batch)
        largest_gw = np.maximum(*scaled_gw(scaling, *self._peaks_gw))
        layout = np.array([0, 0, 0, *self._first.weather.demand_gw.shape], np.uint64)
        return Parameters(
            grids=packed(grid_of(batch)),
            steps=None,
            layouts=np.tile(layout, (len(numbers), 1)),
            scalings=np.column_stack(
                [*scaling, power_scale_gw(batch.fleet.capacity_gw, largest_gw)]
            ),
            contexts=family.context_of(batch)[:, : self._members.context_size].copy(),
        )

    def codec(self, number: int) -> Codec:
        """One grid's scenario, observations and actions."""
        return self._first if number == self.numbers[0] else Codec(self._members.scenario(number))


def sampler_of(members: GridFamily) -> Sampler:
    """The sampler of a family."""
    if not members.scenarios:
        return NumberedGrids(members)
    contexts = [members.context_for(each, n) for n, each in enumerate(members.scenarios)]
    return ListedGrids(list(map(Codec, members.scenarios)), np.array(contexts, np.float32))
