"""The optimal policy as compressed actions, for running it forward without its tables.

Tables come backward in time and a policy is needed forward. Neighbouring states mostly act alike,
so all the actions pack into about a hundredth of the room that the tables would take.
"""

import math

import numpy as np
import zstandard

from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import ActionCodes, numbers_of, table_shape
from exact_dp.kernels.threads import Team
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.memory import budget_bytes

_CHUNK = 1 << 16  # states that are packed, and unpacked, together
_MOST_PLAIN_BYTES = 4e8


class PackedPolicy(StatePolicy):
    """Filled by `record`, one period at a time.

    With `hurry`, the actions are left uncompressed if they take little room even so. They then go
    into the memory of a policy that is `spent`, if it fits, since new memory is slow to get.
    """

    def __init__(
        self, scenario: Scenario, hurry: bool = False, spent: "PackedPolicy | None" = None
    ) -> None:
        super().__init__(Codec(scenario))
        self._shape = table_shape(scenario)
        self._chunks: dict[int, list[bytes]] = {}
        self._codes = ActionCodes(self.codec.grid)
        states = math.prod(self._shape)
        plain_bytes = scenario.periods * states * self._codes.dtype.itemsize
        self.compressed = not (hurry and plain_bytes < min(_MOST_PLAIN_BYTES, budget_bytes() / 4))
        shape = 0 if self.compressed else scenario.periods, states // LANES, LANES
        self._plain: np.ndarray = np.empty(shape, self._codes.dtype)
        if spent and (spent._plain.shape, spent._plain.dtype) == (shape, self._plain.dtype):
            self._plain = spent._plain

    def record(self, period: int, actions: np.ndarray, team: Team) -> None:
        """Keep one period's table of `ActionCodes`."""
        if not self.compressed:
            team.copy(actions.reshape(-1, LANES), self._plain[period])
            return
        flat = actions.reshape(-1)
        chunks = self._chunks[period] = [b""] * -(-len(flat) // _CHUNK)

        def pack(member: int) -> None:
            packer = zstandard.ZstdCompressor(level=1)
            for n in range(member, len(chunks), team.size):
                # The copy sheds the room that the library sets aside for the worst case.
                chunks[n] = bytes(
                    memoryview(packer.compress(flat[n * _CHUNK : (n + 1) * _CHUNK].data))
                )

        team.run(pack)

    def codes(self, period: int, strips: np.ndarray, team: Team | None = None) -> np.ndarray:
        """The best actions in sorted strips of 16 states."""
        if not self.compressed:
            return self._plain[period].take(strips, axis=0)
        chunks, per_chunk = self._chunks[period], _CHUNK // LANES
        edges = np.searchsorted(strips, per_chunk * np.arange(len(chunks) + 1)).tolist()
        needed = np.flatnonzero(np.diff(edges)).tolist()
        out, places = np.empty((len(strips), LANES), self._codes.dtype), strips % per_chunk
        team = team if team and len(needed) > 3 else Team(1)

        def unpack(member: int) -> None:
            unpacker = zstandard.ZstdDecompressor()
            for n in needed[member :: team.size]:
                unpacked = np.frombuffer(unpacker.decompress(chunks[n]), out.dtype)
                part = slice(edges[n], edges[n + 1])
                out[part] = unpacked.reshape(-1, LANES).take(places[part], axis=0)

        team.run(unpack)
        return out

    def choose(self, state: State) -> np.ndarray:
        """The best order and move."""
        numbers = numbers_of(self.codec.grid, self._shape, state[:4], state.weather)
        choice = np.empty((len(numbers), 2))
        ascending = np.argsort(numbers)
        for period in np.unique(state.period).tolist():
            chosen = ascending[state.period[ascending] == period]
            strips, lanes = np.divmod(numbers[chosen], LANES)
            codes = self.codes(period, strips)[np.arange(len(strips)), lanes]
            choice[chosen] = self._codes.table[codes]
        return choice
