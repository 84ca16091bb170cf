"""Describe what a release promises: its public surface, and how it behaves from fixed seeds.

`python -m tests.release FOLDER` writes `surface.json`, and `behaviour.npz` if the folder has none.
Run it in a checkout of a release, never of work in progress: `tests/test_release.py` compares
today's code with what it wrote.
"""

import contextlib
import importlib
import inspect
import json
import os
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

from tests.support import SMALL_MARKET, rows_of, run_json

PACKAGES = ("gridbalance_env", "gridbalance_env.data", "exact_dp", "agents", "gridbalance_cli")
OUR_MODULES = ("gridbalance_", "exact_dp", "agents")
SHIPPED = ("dqn", "ppo", "ppo-continuous", "sac")
ENVIRONMENTS = ("GridBalance-v0", "GridBalanceContinuous-v0")
_COARSE = "--weather-states 27 --set fleet.levels=3"
# Between them, these give every JSON key and CSV column. Later ones read what earlier ones wrote.
COMMANDS = (
    "scenarios",
    "scenarios market.toml",
    "solve small --breakdown",
    "solve market.toml --breakdown",
    "solve small --discount 0.9",
    "solve small --horizon 4",
    "train small --steps 512 --seed 1 --seed 2 --out runs/small",
    "compare small --agent runs/small --baseline random --out compare.html",
    "compare market.toml --baseline always-on --out market.html",
    "suite --grid small --baseline rule --agent runs",
    "export small --policy always-on --episodes 1 --dataset release/keys-v0",
    "sweep market.toml --vary wind_scale=1",
    "paper small --set fleet.levels=2",
    "sample germany-2024-summer --set fleet.levels=4 --storage-gwh 6.3 --days 28",
    f"fit grid.csv {_COARSE} --storage-gwh 0 --out grid.toml",
    "replay grid.csv --scenario grid.toml --end 2030-01-09 --baseline myopic --out replay.html",
    f"value grid.csv {_COARSE} --storage-gwh 0 --replay-days 4 --battery-gw 1 --periods p.csv",
)


def parameters_of(function):
    """Each parameter as [name, kind, whether it is required]."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class with the built-in constructor
        return []
    return [[p.name, p.kind.name, p.default is p.empty] for p in parameters]


def members_of(cls):
    """The public methods, properties and fields that our own classes give `cls`."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith(OUR_MODULES)]
    members = {}
    for base in reversed(ours):
        for name, member in (inspect.get_annotations(base) | dict(vars(base))).items():
            if not name.startswith(("_", "model_")):
                members[name] = parameters_of(member) if inspect.isfunction(member) else []
    return members


def surface():
    """Every name in an `__all__` with its parameters, and every command with its flags."""
    import typer

    from gridbalance_cli.app import app

    names = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            names[f"{package}.{name}"] = parameters_of(value) if callable(value) else []
            members = members_of(value) if inspect.isclass(value) else {}
            for member, parameters in members.items():
                names[f"{package}.{name}.{member}"] = parameters
    root = typer.main.get_command(app)
    flags = {
        name: sorted(flag for p in command.params for flag in p.opts + p.secondary_opts)
        for name, command in ({"": root} | root.commands).items()
    }
    return {"names": names, "flags": flags}


def keys_in(value, prefix=""):
    """The path of every key in a JSON value, such as "policies[].name"."""
    if isinstance(value, list):
        return {path for item in value for path in keys_in(item, f"{prefix}[]")}
    if not isinstance(value, dict):
        return set()
    paths = {f"{prefix}.{key}".lstrip("."): item for key, item in value.items()}
    return set(paths).union(*(keys_in(item, path) for path, item in paths.items()))


def outputs():
    """Run `COMMANDS` in the working folder. Returns each one's JSON keys and each CSV's columns."""
    Path("market.toml").write_bytes(SMALL_MARKET.read_bytes())
    keys = {command: sorted(keys_in(run_json(*command.split()))) for command in COMMANDS}
    columns = {path.name: list(rows_of(path)[0]) for path in sorted(Path().glob("*.csv"))}
    return {"keys": keys, "columns": columns}


def trajectory(env_id, scenario):
    """Observations, then rewards and `info` values, for random actions from fixed seeds."""
    env = gym.make(f"gridbalance_env:{env_id}", scenario=scenario)
    generator, space = np.random.default_rng(0), env.action_space
    observations, results = [env.reset(seed=7)[0]], []
    for _ in range(100):
        lattice = isinstance(space, gym.spaces.MultiDiscrete)
        action = generator.integers(space.nvec) if lattice else generator.uniform(-1, 1, 2)
        obs, reward, _, _, info = env.step(action)
        observations.append(obs)
        results.append([reward, *info.values()])
    return np.array(observations), np.array(results)


def behaviour():
    """Seeded trajectories, and what each shipped agent does on its way through two days."""
    import agents

    arrays = {}
    for env_id in ENVIRONMENTS:
        for scenario in ("miso-coal", "miso-ngcc-x4-priority", "small"):
            observations, results = trajectory(env_id, scenario)
            arrays[f"{env_id} {scenario} observations"] = observations
            arrays[f"{env_id} {scenario} results"] = results
    for name in SHIPPED:
        agent = agents.load_agent(name)
        envs = gym.make_vec(ENVIRONMENTS[agent.record["continuous"]], 4)
        observations = [envs.reset(seed=11)[0]]
        for _ in range(191):
            observations.append(envs.step(agent.predict(observations[-1])[0])[0])
        arrays[f"{name} observations"] = np.concatenate(observations)
        arrays[f"{name} actions"] = agent.predict(arrays[f"{name} observations"])[0]
    return arrays


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["MINARI_DATASETS_PATH"] = scratch
        described = surface() | outputs()
    lines = {
        part: ",\n".join(f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in items.items())
        for part, items in described.items()
    }
    parts = ",\n".join(f' "{part}": {{\n{text}\n }}' for part, text in lines.items())
    (folder / "surface.json").write_text(f"{{\n{parts}\n}}\n")
    if not (folder / "behaviour.npz").exists():
        np.savez_compressed(folder / "behaviour.npz", **behaviour())
