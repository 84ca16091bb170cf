"""Policies by name or path: the baselines, the shipped agents and users' own."""

from collections.abc import Callable, Sequence
from pathlib import Path

from agents.baselines import AlwaysOn, Myopic, RandomPolicy
from agents.network import FILE_NAME, SHIPPED, Agent, load_agent
from agents.rule import LookAheadRule
from gridbalance_env import GridBalanceError, Policy, Scenario, load_scenario
from gridbalance_env.catalog import DEFAULT, ScenarioLike
from gridbalance_env.codec import Codec
from gridbalance_env.errors import require


def _mpc(codec: Codec) -> Policy:
    from agents.mpc import ModelPredictive  # HiGHS is loaded only on request

    return ModelPredictive(codec)


_BASELINES: dict[str, Callable[[Codec], Policy]] = {
    "random": RandomPolicy,
    "always-on": AlwaysOn,
    "myopic": Myopic,
    "rule": LookAheadRule,
    "mpc": _mpc,
}
BASELINES = tuple(_BASELINES)
QUICK_BASELINES = tuple(name for name in BASELINES if name != "mpc")


def baseline(name: str, scenario: ScenarioLike = DEFAULT, *, continuous: bool = False) -> Policy:
    """One of `BASELINES`, for either environment. "rule" takes some seconds to tune itself."""
    if name not in _BASELINES:
        raise GridBalanceError(f"Unknown baseline {name!r}. Choose from {', '.join(BASELINES)}.")
    return _BASELINES[name](Codec(load_scenario(scenario), continuous))


def _zip_model(path: Path, codec: Codec) -> Policy:
    """A stable-baselines3 zip, trained on the plain environment. Loading it runs its pickle."""
    sb3 = require("stable_baselines3", "rl")
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        data = load_from_zip_file(path, device="cpu")[0] or {}
        library, family = data["policy_class"].__module__.split(".")[:2]
        names = {"dqn": "DQN", "sac": "SAC", "td3": "TD3"}
        if library == "sb3_contrib":
            raise ValueError("it is from sb3-contrib; load it yourself and call agents.score")
        kind = names.get(family, "PPO" if "clip_range" in data else "A2C")
        model = getattr(sb3, kind).load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise GridBalanceError(
            f"Cannot load {path} as a stable-baselines3 model: {error}. Give a file from model.save."
        ) from error
    space = codec.action_space()
    flat = not codec.continuous and getattr(model.action_space, "n", 0) == space.nvec.prod()  # type: ignore[union-attr]
    if model.observation_space.shape != (codec.size,) or not (flat or model.action_space == space):
        raise GridBalanceError(
            f"{path} acts in {model.action_space} on {model.observation_space.shape} observations, "
            f"but this environment has {space} and ({codec.size},). Check the scenario and "
            "--continuous."
        )
    return model


def gather(
    scenario: Scenario,
    continuous: bool,
    baselines: Sequence[str] = QUICK_BASELINES,
    sources: Sequence[str] = (),
) -> dict[str, Policy]:
    """The baselines, the shipped agents that fit, and those at `sources`, under distinct names.

    A source may be a folder of runs, one for each seed.
    """
    agents: list[tuple[str, Policy]] = []
    for path in sorted(SHIPPED.glob("*.npz")):
        agent = load_agent(path)
        if agent.scenario == scenario and agent.codec.continuous == continuous:
            agents.append((path.stem, agent))
    for source in sources:
        path = Path(source)
        name = path.resolve().name
        if path.suffix == ".zip":
            agents.append((path.stem, _zip_model(path, Codec(scenario, continuous))))
        elif not (path / FILE_NAME).exists() and (runs := sorted(path.glob(f"*/{FILE_NAME}"))):
            agents += [(f"{name}/{run.parent.name}", load_agent(run, scenario)) for run in runs]
        else:
            agents.append((name.removesuffix(".npz"), load_agent(source, scenario)))
    for name, policy in agents:
        if isinstance(policy, Agent) and policy.codec.continuous != continuous:
            raise GridBalanceError(
                f"The agent {name} acts in the {'lattice' if continuous else 'continuous'} "
                "environment, and this is the other one. Choose it with or without --continuous; "
                "a replay is always continuous."
            )
    for name in baselines:
        if name not in _BASELINES:
            baseline(name)  # raises, before any rule is tuned
    policies = {name: baseline(name, scenario, continuous=continuous) for name in baselines}
    for name, policy in agents:
        unique, count = name, 1
        while unique in policies or unique in ("optimal", "dp"):
            count += 1
            unique = f"{name} ({count})"
        policies[unique] = policy
    return policies
