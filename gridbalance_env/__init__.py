"""GridBalance's scenarios and Gymnasium environments. Importing this registers their ids."""

import gymnasium

from gridbalance_env.assistance.wrappers import (
    ActionMenu,
    Features,
    ScatteredStarts,
    ShapedReward,
    assist,
)
from gridbalance_env.env import GridBalanceContinuousEnv, GridBalanceEnv
from gridbalance_env.family_env import GridBalanceFamilyEnv
from gridbalance_env.limits import TASKS, RecordCost, VectorReward
from gridbalance_env.network_env import GridBalanceNetworkEnv
from gridbalance_env.scenario.catalog import (
    NETWORKS,
    SCENARIOS,
    family_grid,
    load_network,
    load_scenario,
)
from gridbalance_env.scenario.network import Network
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.policy import Policy
from gridbalance_env.simulation.simulator import EPISODE_PERIODS
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.versions import __version__ as __version__
from gridbalance_env.wrappers import FlatAction

__all__ = [
    "NETWORKS",
    "SCENARIOS",
    "TASKS",
    "ActionMenu",
    "Features",
    "FlatAction",
    "GridBalanceContinuousEnv",
    "GridBalanceEnv",
    "GridBalanceError",
    "GridBalanceFamilyEnv",
    "GridBalanceNetworkEnv",
    "Network",
    "Policy",
    "RecordCost",
    "ScatteredStarts",
    "Scenario",
    "ShapedReward",
    "VectorReward",
    "assist",
    "family_grid",
    "load_network",
    "load_scenario",
]

for _name, _single, _vector in (
    ("GridBalance", "env", "vector"),
    ("GridBalanceContinuous", "env", "vector"),
    ("GridBalanceFamily", "family_env", "family_env"),
    ("GridBalanceNetwork", "network_env", "network_env"),
):
    gymnasium.register(
        f"{_name}-v0",
        entry_point=f"gridbalance_env.{_single}:{_name}Env",
        vector_entry_point=f"gridbalance_env.{_vector}:{_name}VectorEnv",
        max_episode_steps=EPISODE_PERIODS,
    )
