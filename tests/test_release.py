"""Programs written against the latest release must keep working, and give what they gave."""

import importlib
import json

import gymnasium as gym
import numpy as np
import pytest

import agents
from tests import release
from tests.support import DATA

RELEASED = json.loads((DATA / "release" / "surface.json").read_text())
BEHAVIOUR = np.load(DATA / "release" / "behaviour.npz")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def breaks(released, today):
    """The ways in which a call that fitted the released parameters could fail today."""
    found = []
    before, now = ([p[:2] for p in side if p[1] in POSITIONAL] for side in (released, today))
    if now[: len(before)] != before:
        found.append("the positional parameters changed")
    names = {name for name, _, _ in today}
    found += [f"{name} is gone" for name, _, _ in released if name not in names]
    was_required = {name for name, _, required in released if required}
    for name, kind, required in today:
        if required and kind not in VARIADIC and name not in was_required:
            found.append(f"{name} is now required")
    return found


def test_every_released_name_takes_its_released_parameters():
    today = release.surface()["names"]
    assert set(RELEASED["names"]) - set(today) == set()
    broken = {
        name: breaks(parameters, today[name]) for name, parameters in RELEASED["names"].items()
    }
    assert {name: ways for name, ways in broken.items() if ways} == {}


@pytest.mark.parametrize(
    "changed", [lambda b, a, c=1: 0, lambda a, b: 0, lambda a, b, c: 0, lambda a, b, c=1, *, d: 0]
)
def test_a_changed_signature_is_noticed(changed):
    released = release.parameters_of(lambda a, b, c=1: 0)
    assert breaks(released, release.parameters_of(changed))
    assert not breaks(released, release.parameters_of(lambda a, b, c=1, d=2: 0))


def test_every_released_flag_remains():
    today = release.surface()["flags"]
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(today[command]), command


@pytest.mark.slow
@pytest.mark.usefixtures("brief_probes", "rough_pictures")
def test_every_released_json_key_and_csv_column_remains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    today = release.outputs()
    for command, keys in RELEASED["keys"].items():
        assert set(keys) - set(today["keys"][command]) == set(), command
    for name, columns in RELEASED["columns"].items():
        # The column "seal" held a checksum of the file, and no data.
        assert set(columns) - set(today["columns"][name]) <= {"seal"}, name


@pytest.mark.parametrize(
    "path",
    [
        "gridbalance_env.env:GridBalanceEnv",
        "gridbalance_env.env:GridBalanceContinuousEnv",
        "gridbalance_env.vector:GridBalanceVectorEnv",
        "gridbalance_env.vector:GridBalanceContinuousVectorEnv",
        "gridbalance_env.wrappers:FlatAction",
    ],
)
def test_the_modules_that_stored_datasets_name_remain(path):
    module, name = path.split(":")
    found = getattr(importlib.import_module(module), name)
    assert issubclass(found, gym.Env | gym.vector.VectorEnv)
    assert found.__module__ == module


@pytest.mark.parametrize("env_id", release.ENVIRONMENTS)
@pytest.mark.parametrize("scenario", ["miso-coal", "miso-ngcc-x4-priority", "small"])
def test_seeded_trajectories_are_the_released_ones(env_id, scenario):
    observations, results = release.trajectory(env_id, scenario)
    released = BEHAVIOUR[f"{env_id} {scenario} results"]
    # Processors without fused multiply-add differ in the last bit.
    np.testing.assert_allclose(
        observations, BEHAVIOUR[f"{env_id} {scenario} observations"], atol=2e-7
    )
    np.testing.assert_allclose(results[:, : released.shape[1]], released, rtol=1e-12, atol=1e-8)


@pytest.mark.parametrize("name", release.SHIPPED)
def test_shipped_agents_act_as_released(name):
    # A name stands for the best such agent that we have. Those that were replaced are kept here.
    kept = DATA / "release" / f"{name}.npz"
    source = kept if kept.exists() else name
    actions = agents.load_agent(source).predict(BEHAVIOUR[f"{name} observations"])[0]
    np.testing.assert_allclose(actions, BEHAVIOUR[f"{name} actions"], atol=1e-5)
