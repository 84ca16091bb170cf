"""The optimal policy as recorded actions, for running it forward without its tables.

Tables come backward in time and a policy is needed forward. Neighbouring states mostly act alike,
so all the actions pack into about a hundredth of the room that the tables would take.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np
import zstandard

from exact_dp.kernels.backward import Decisions
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import ActionCodes, numbers_of, table_shape
from exact_dp.kernels.threads import Team
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.memory import budget_bytes

_CHUNK = 1 << 16  # states that are packed, and unpacked, together
_MOST_PLAIN_BYTES = 4e8


class RecordedPolicy(StatePolicy):
    """The best action in every state. It is filled by `recording`, one period at a time."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(Codec(scenario))
        self._shape = table_shape(scenario)
        self._codes = ActionCodes(self.codec.grid)

    @abstractmethod
    def recording(
        self, period: int, decisions: Decisions, team: Team
    ) -> AbstractContextManager[Decisions]:
        """Gives the decisions for a backward step to fill, and keeps their actions."""

    @abstractmethod
    def codes(self, period: int, strips: np.ndarray, team: Team | None = None) -> np.ndarray:
        """The best actions in sorted strips of 16 states."""

    def choose(self, state: State) -> np.ndarray:
        """The best order and move."""
        return self.choose_at(state.period, state)

    def choose_at(self, steps: np.ndarray, state: State) -> np.ndarray:
        """The same where the actions were recorded by step, over more or less than a cycle."""
        numbers = numbers_of(self.codec.grid, self._shape, state[:4], state.weather)
        return self._codes.table[self._looked_up(steps, numbers)].astype(float)

    def _looked_up(self, steps: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        codes = np.empty(len(numbers), self._codes.dtype)
        ascending = np.argsort(numbers)
        for step in np.unique(steps).tolist():
            chosen = ascending[steps[ascending] == step]
            strips, lanes = np.divmod(numbers[chosen], LANES)
            codes[chosen] = self.codes(step, strips)[np.arange(len(strips)), lanes]
        return codes


class PackedPolicy(RecordedPolicy):
    """Compressed, in chunks."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._chunks: dict[int, list[bytes]] = {}

    @contextmanager
    def recording(self, period: int, decisions: Decisions, team: Team) -> Iterator[Decisions]:
        """The actions are compressed once the step has filled them in."""
        yield decisions
        flat = decisions.actions.reshape(-1)
        chunks = [b""] * math.ceil(len(flat) / _CHUNK)
        self._chunks[period] = chunks

        def pack(member: int) -> None:
            packer = zstandard.ZstdCompressor(level=1)
            for n in range(member, len(chunks), team.size):
                # The copy sheds the room that the library sets aside for the worst case.
                chunks[n] = bytes(
                    memoryview(packer.compress(flat[n * _CHUNK : (n + 1) * _CHUNK].data))
                )

        team.run(pack)

    def codes(self, period: int, strips: np.ndarray, team: Team | None = None) -> np.ndarray:
        """Unpack the chunks that hold these strips."""
        chunks = self._chunks[period]
        per_chunk = _CHUNK // LANES
        edges = np.searchsorted(strips, per_chunk * np.arange(len(chunks) + 1)).tolist()
        needed = np.flatnonzero(np.diff(edges)).tolist()
        out = np.empty((len(strips), LANES), self._codes.dtype)
        places = strips % per_chunk
        team = team if team and len(needed) > 3 else Team(1)

        def unpack(member: int) -> None:
            unpacker = zstandard.ZstdDecompressor()
            for n in needed[member :: team.size]:
                unpacked = np.frombuffer(unpacker.decompress(chunks[n]), out.dtype)
                part = slice(edges[n], edges[n + 1])
                out[part] = unpacked.reshape(-1, LANES).take(places[part], axis=0)

        team.run(unpack)
        return out


class PlainPolicy(RecordedPolicy):
    """Not compressed. `room` is (periods, strips, lanes), and is written over."""

    def __init__(self, scenario: Scenario, room: np.ndarray) -> None:
        super().__init__(scenario)
        self.room = room

    @contextmanager
    def recording(self, period: int, decisions: Decisions, team: Team) -> Iterator[Decisions]:
        """The step writes its actions straight into `room`."""
        yield decisions._replace(actions=self.room[period].reshape(self._shape))

    def codes(self, period: int, strips: np.ndarray, team: Team | None = None) -> np.ndarray:
        """Look these strips up."""
        return self.room[period].take(strips, axis=0)

    def _looked_up(self, steps: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        return self.room.reshape(len(self.room), -1)[steps, numbers]


def quickest_record(
    scenario: Scenario, spent: RecordedPolicy | None = None, steps: int | None = None
) -> RecordedPolicy:
    """An empty policy, which is plain if it takes little room even so.

    It takes over the memory of one that is `spent`, if that fits, since new memory is slow to get.
    """
    dtype = ActionCodes(grid_of(scenario)).dtype
    shape = steps or scenario.periods, math.prod(table_shape(scenario)) // LANES, LANES
    if math.prod(shape) * dtype.itemsize >= min(_MOST_PLAIN_BYTES, budget_bytes() / 4):
        return PackedPolicy(scenario)
    if isinstance(spent, PlainPolicy) and (spent.room.shape, spent.room.dtype) == (shape, dtype):
        return PlainPolicy(scenario, spent.room)
    return PlainPolicy(scenario, np.empty(shape, dtype))
