"""`GridBalanceNetwork-v0`, single and as a native vector."""

from typing import Any

from gymnasium.vector import AutoresetMode

from gridbalance_env.env import SingleEnv
from gridbalance_env.scenario.catalog import DEFAULT_NETWORK, ModelLike, load_model, load_network
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.simulator import EPISODE_PERIODS, Simulator
from gridbalance_env.vector import NativeVectorEnv


def _simulator(size: int, network: ModelLike, options: dict[str, Any]) -> Simulator:
    return Simulator(size, True, Codec(load_model(load_network(network), **options)))


class GridBalanceNetworkEnv(SingleEnv):
    """`GridBalanceNetwork-v0`: zones of the continuous model, joined by lines of limited capacity.

    Action: a `Box(-1, 1)`. Each zone's order and storage move, as in `GridBalanceContinuous-v0`.
    Then each line's flow from its `from` to its `to`, as a share of its capacity. Lines with a
    reactance carry the physical flows that give the zones the same net exports, scaled down if any
    line would be overloaded.

    Observation: a float32 `Box` that holds the whole Markov state, in this order::

        4 a zone   committed, pending-up and pending-down capacity and state of charge, as shares
        3          the time as a share of the cycle, and its sine and cosine
        2 a zone   demand and wind, over twice the zone's largest power; 3 if any zone has solar
        1 a chain  its level, from 0 for its lowest to 1 for its highest

    Reward: minus the period's cost, in millions of dollars. `info` has a single grid's keys as sums
    over the zones, each zone's dispatch as `zone.NAME.fleet_gw` and so on, and each line's flow as
    `line.FROM-TO.flow_gw`.

    Start: period 0, stationary weather, each fleet committed to its own zone's net demand, and each
    store half full. `reset(options=...)` takes `period` and `weather`, or an `observation`.

    End: truncation after `gym.make`'s `max_episode_steps`, 672 by default; never termination.

    Args:
        scenario: a name in `NETWORKS`, a path or a `Network`.
        render_mode: "ansi" or "rgb_array", for the dispatch and the flows of the last 24 hours.
        **options: `changes`, as `load_network` takes them. Any other is refused by name.

    Example:
        >>> import gymnasium as gym, gridbalance_env
        >>> env = gym.make("GridBalanceNetwork-v0", scenario="two-zones")
        >>> obs, info = env.reset(seed=0)
        >>> env.step([0, 0, 0, 0, -0.5])[4]["line.coast-inland.flow_gw"]
        -0.3
    """

    def __init__(
        self, scenario: ModelLike = DEFAULT_NETWORK, render_mode: str | None = None, **options: Any
    ) -> None:
        super().__init__(_simulator(1, scenario, options), render_mode)


class GridBalanceNetworkVectorEnv(NativeVectorEnv):
    """Many copies of `GridBalanceNetworkEnv`, with any of Gymnasium's `autoreset_mode`s."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ModelLike = DEFAULT_NETWORK,
        max_episode_steps: int | None = EPISODE_PERIODS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        simulator = _simulator(num_envs, scenario, options)
        super().__init__(simulator, max_episode_steps, autoreset_mode, render_mode)
