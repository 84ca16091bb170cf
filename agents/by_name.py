"""Policies by name or path: the baselines, the shipped agents and users' own."""

from collections.abc import Callable, Sequence
from pathlib import Path

from agents.baselines.simple import AlwaysOn, Myopic, RandomPolicy
from agents.baselines.tuning import tuned_rule
from agents.networks.agent import FILE_NAME, SHIPPED, load_agent
from gridbalance_env import GridBalanceError, Policy, Scenario, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import require
from gridbalance_env.support.progress import reporter


def _mpc(codec: Codec) -> Policy:
    from agents.baselines.mpc import ModelPredictive  # HiGHS is loaded only on request

    return ModelPredictive(codec)


_BASELINES: dict[str, Callable[[Codec], Policy]] = {
    "random": RandomPolicy,
    "always-on": AlwaysOn,
    "myopic": Myopic,
    "rule": tuned_rule,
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
            f"Cannot load {path} as a stable-baselines3 model: {error}. Save one with model.save."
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


def _runs(source: str) -> list[Path]:
    """The seeds in a folder of runs."""
    path = Path(source)
    return [] if (path / FILE_NAME).exists() else sorted(path.glob(f"*/{FILE_NAME}"))


def all_continuous(sources: Sequence[str]) -> bool:
    """Whether these are our own agents, and all for the continuous environment."""
    if not sources or any(source.endswith(".zip") for source in sources):
        return False
    return all(load_agent(next(iter(_runs(source)), source)).codec.continuous for source in sources)


def agents_at(source: str, scenario: Scenario, continuous: bool) -> list[tuple[str, Policy]]:
    """The named agents in a zip, an agent file, a run's folder, or a folder of runs."""
    path = Path(source)
    if path.suffix == ".zip":
        return [(path.stem, _zip_model(path, Codec(scenario, continuous)))]
    name = path.resolve().name.removesuffix(".npz")
    found = [(f"{name}/{run.parent.name}", load_agent(run, scenario)) for run in _runs(source)]
    found = found or [(name, load_agent(source, scenario))]
    if any(agent.codec.continuous != continuous for _, agent in found):
        raise GridBalanceError(
            f"The agent {source} was trained in the {'lattice' if continuous else 'continuous'} "
            "environment, and this is the other one. Score the two kinds apart; a replay takes "
            "continuous agents only."
        )
    return [*found]


def gather(
    scenario: Scenario,
    continuous: bool,
    baselines: Sequence[str] = QUICK_BASELINES,
    sources: Sequence[str] = (),
    progress: bool | None = None,
) -> dict[str, Policy]:
    """The baselines, the shipped agents that fit, and those at `sources`, under distinct names."""
    shipped = ((path.stem, load_agent(path)) for path in sorted(SHIPPED.glob("*.npz")))
    named: list[tuple[str, Policy]] = [
        (name, agent)
        for name, agent in shipped
        if agent.scenario == scenario and agent.codec.continuous == continuous
    ]
    named += [pair for source in sources for pair in agents_at(source, scenario, continuous)]
    policies = {}
    with reporter(progress) as report:
        report("Tuning the baselines", 0.0)
        for name in sorted(baselines, key=_BASELINES.__contains__):  # a wrong name fails first
            policies[name] = baseline(name, scenario, continuous=continuous)
    for name, policy in named:
        unique, count = name, 1
        while unique in policies or unique in ("optimal", "dp"):
            count += 1
            unique = f"{name} ({count})"
        policies[unique] = policy
    return policies
