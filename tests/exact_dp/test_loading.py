import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import exact_dp
from exact_dp.runtime import archives
from gridbalance_env import GridBalanceEnv, GridBalanceError, load_scenario
from gridbalance_env.support import files


def test_a_saved_solution_acts_the_same_and_refuses_another_scenario(small, tmp_path):
    small.save(tmp_path / "solution")
    loaded, obs = (
        exact_dp.load(tmp_path / "solution", "small"),
        GridBalanceEnv("small").reset(seed=0)[0],
    )
    assert loaded.lower_usd_per_day == small.lower_usd_per_day
    assert np.array_equal(loaded.q_values(obs), small.q_values(obs))
    with pytest.raises(GridBalanceError, match="another scenario: they differ in wind"):
        exact_dp.load(tmp_path / "solution", load_scenario("small", wind_scale=2))


@given(st.floats(0, 0.999), st.booleans())
def test_damage_is_reported_or_harmless(small, tmp_path_factory, where, cut):
    path = tmp_path_factory.mktemp("d") / "s.npz"
    small.save(path)
    data = bytearray(path.read_bytes())
    at = int(where * len(data))
    data[at] ^= 0x55
    path.write_bytes(data[:at] if cut else data)
    try:
        assert np.array_equal(exact_dp.load(path)._table, small._table)
    except GridBalanceError as error:
        assert "damaged" in str(error)


def test_other_kinds_and_later_formats_are_named(tmp_path):
    for kind, version, message in ("agent", 1, "kind 'agent'"), ("solution", 2, "Upgrade"):
        with (tmp_path / "s.npz").open("wb") as file:
            archives.write_archive(file, kind, version, {}, {})
        with pytest.raises(GridBalanceError, match=message):
            exact_dp.load(tmp_path / "s.npz")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    files.write_text(tmp_path / "kept", "old")
    with pytest.raises(KeyboardInterrupt), files.atomic(tmp_path / "kept") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "solve",
    [
        lambda: exact_dp.solve("small"),
        lambda: exact_dp.solve("small", discount=0.9),
        lambda: exact_dp.solve_horizon("small", horizon=5),
    ],
)
def test_every_kind_of_solution_has_one_shape_and_one_loader(solve, tmp_path):
    solution = solve()
    solution.save(tmp_path / "a.npz")
    loaded = exact_dp.load(tmp_path / "a.npz", "small")
    assert type(loaded) is type(solution) and loaded.to_dict() == solution.to_dict()
    assert loaded.states == solution.scenario.states and loaded.seconds > 0
    obs, _ = gym.make("GridBalance-v0", scenario="small").reset(seed=0)
    values = loaded.q_values(obs)
    np.testing.assert_allclose(values, solution.q_values(obs))
    assert values[tuple(loaded.policy.predict(obs)[0])] == pytest.approx(values.min())


def test_a_lack_of_memory_is_not_taken_for_damage(small, tmp_path, monkeypatch):
    def no_room(*arguments, **keywords):
        raise MemoryError

    small.save(tmp_path / "a.npz")
    monkeypatch.setattr(np, "load", no_room)
    with pytest.raises(MemoryError, match="not enough memory") as raised:
        exact_dp.load(tmp_path / "a.npz")
    assert "delete" not in str(raised.value)


@pytest.mark.parametrize(
    "use",
    [
        exact_dp.evaluate,
        lambda s: exact_dp.score(s.policy, s),
        lambda s: exact_dp.RecordRegret(gym.make("GridBalance-v0", scenario="small"), s),
    ],
)
def test_another_objectives_solution_never_stands_in_for_the_long_runs(use):
    for solution in (
        exact_dp.solve("small", discount=0.9),
        exact_dp.solve_horizon("small", horizon=3),
    ):
        with pytest.raises(GridBalanceError, match="long-run average cost is needed"):
            use(solution)
