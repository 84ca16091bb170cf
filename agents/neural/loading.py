"""Load an agent from a file, or from those that we ship."""

from pathlib import Path
from typing import Any

from agents.neural.agent import FILE_NAME, FORMAT, KIND, PATHWISE, Agent, FamilyAgent, PathwiseAgent
from exact_dp.runtime.archives import read_archive
from exact_dp.runtime.shipped import FAMILY_AGENT, SHIPPED, shipped_files
from gridbalance_env import GridBalanceError
from gridbalance_env.scenario.catalog import (
    DEFAULT,
    Model,
    ModelLike,
    load_model,
    load_scenario,
    stored_scenario,
)
from gridbalance_env.support.files import PathLike


def load_agent(source: PathLike, scenario: ModelLike | None = None) -> Agent:
    """Load a trained agent.

    Args:
        source: a training folder, an agent file, or a shipped agent: "ppo", "plain", "dqn",
            "ppo-continuous", "sac", "pathwise" or "plain-family".
        scenario: if given, an agent of any other scenario is refused. It also picks among the
            shipped agents of the suite's grids; by default, `miso-coal`'s. An agent of the family
            is then for `GridBalance-v0` on this grid, and otherwise for `GridBalanceFamily-v0`.

    Returns:
        The `Agent`.

    Example:
        >>> import agents
        >>> agents.load_agent("ppo", "miso-ngcc").scenario.fleet.min_load
        0.5
    """
    path = Path(source)
    by_name = {file.stem: file for file in [*(SHIPPED / DEFAULT).glob("*.npz"), FAMILY_AGENT]}
    if (path / FILE_NAME).exists():
        path /= FILE_NAME
    elif isinstance(source, str) and source in by_name:
        own = shipped_files(load_model(scenario or DEFAULT))
        path = own.get(source, by_name[source])
    elif not path.is_file():
        raise GridBalanceError(
            f"There is no trained agent at {source}. Give a folder in which 'gridbalance train' "
            f"has finished, an agent file, or one of: {', '.join(sorted(by_name))}."
        )
    with read_archive(path, KIND, FORMAT) as (meta, weights):
        if meta["scenario"] is None:
            of_family = FamilyAgent(weights, meta["record"])
            grid: Any = scenario  # `load_scenario` refuses a network
            return of_family if grid is None else of_family.on(load_scenario(grid))
        kind = PathwiseAgent if meta["record"]["algo"] == PATHWISE else Agent
        agent = kind(stored_scenario(meta, source, scenario), weights, meta["record"])
        agent.predict(agent.codec.observation_space().low)  # fails if the layers do not fit
        return agent


def shipped_for(scenario: Model, continuous: bool) -> dict[str, Agent]:
    """The shipped agents that were trained on this scenario and environment, by name."""
    agents = {name: load_agent(path, scenario) for name, path in shipped_files(scenario).items()}
    return {name: agent for name, agent in agents.items() if agent.codec.continuous == continuous}
