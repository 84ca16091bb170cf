import json
import signal
import subprocess

import numpy as np
import pytest

import exact_dp
from exact_dp import iteration
from exact_dp.iteration import Iteration
from exact_dp.kernels import backward, bellman
from gridbalance_env import GridBalanceEnv, GridBalanceError, load_scenario
from tests.reference import Reference
from tests.support import DATA, command, python, random_scenario, random_solar_scenario

OPTIMA = json.loads((DATA / "optima.json").read_text())


@pytest.mark.parametrize("name", OPTIMA)
def test_known_optima(name):
    solution = exact_dp.solve(DATA / name if (DATA / name).exists() else name.removesuffix(".toml"))
    known = OPTIMA[name]
    assert solution.states == known["states"]
    assert (
        solution.lower_usd_per_day - 0.01
        <= known["usd_per_day"]
        <= solution.upper_usd_per_day + 0.01
    )
    assert solution.upper_usd_per_day - solution.lower_usd_per_day <= 1e-6 * known["usd_per_day"]


@pytest.mark.parametrize(
    ("make", "seed"),
    [(random_scenario, n) for n in range(24)] + [(random_solar_scenario, n) for n in range(16)],
)
def test_random_scenarios_match_a_linear_program(make, seed):
    scenario = make(seed)
    reference, loose = Reference(scenario), exact_dp.solve(scenario, tol=0.05)
    optimum = reference.optimum_usd_per_day()
    assert scenario.states == len(reference.states)
    assert exact_dp.solve(scenario, 1e-9).usd_per_day == pytest.approx(optimum, rel=1e-7, abs=1e-3)
    assert loose.lower_usd_per_day - 0.1 <= optimum <= loose.upper_usd_per_day + 0.1


@pytest.mark.parametrize(
    "noise",
    [
        [],
        [{"levels_gw": [-2, 2], "transition": [[0, 1], [1, 0]]}],
        [{"levels_gw": [3, -2, 2], "transition": [[0, 1, 0], [0, 0.9, 0.1], [0, 0.3, 0.7]]}],
    ],
    ids=["noise-free", "periodic", "transient"],
)
def test_degenerate_weather_converges_and_evaluates(noise):
    weather = {"load": {"profile_gw": [4, 9, 6], "noise": noise}, "wind": {"profile_gw": [1, 0, 2]}}
    scenario = random_scenario(4, **weather, **{"fleet.startup_rate": 1, "fleet.shutdown_rate": 1})
    solution = exact_dp.solve(scenario, 1e-9)
    assert solution.usd_per_day == pytest.approx(
        Reference(scenario).optimum_usd_per_day(), rel=1e-7
    )
    assert exact_dp.evaluate(solution).usd_per_day == pytest.approx(solution.usd_per_day, rel=1e-5)


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_q_values_solve_the_bellman_equation(seed):
    scenario = random_scenario(seed)
    reference, solution = Reference(scenario), exact_dp.solve(scenario, 1e-11)
    obs = reference.observations(GridBalanceEnv(scenario))
    q = solution.q_values(obs)
    expected, _ = reference.back_up(q.min(axis=(1, 2)))
    found = q[reference.owner, *np.array(reference.actions).T]
    np.testing.assert_allclose(found + solution.usd_per_day / 96, expected, atol=0.05)
    chosen = q[np.arange(len(obs)), *solution.policy.predict(obs)[0].T]
    np.testing.assert_allclose(chosen, q.min(axis=(1, 2)), atol=1e-3)
    assert np.array_equal(solution.q_values(obs[3]), q[3])


@pytest.mark.slow
def test_long_storage_converges_in_few_sweeps_and_the_bounds_still_hold(monkeypatch):
    assert exact_dp.solve(load_scenario("small", storage_gwh=50)).sweeps <= 300
    scenario = load_scenario("small", storage_gwh=10)
    mixed = exact_dp.solve(scenario)
    monkeypatch.setattr(iteration.Mixer, "mix", lambda *_: False)
    plain = exact_dp.solve(scenario, 1e-9)
    assert mixed.lower_usd_per_day <= plain.usd_per_day <= mixed.upper_usd_per_day
    assert mixed.sweeps < exact_dp.solve(scenario).sweeps / 2


def test_mixing_that_only_does_harm_gives_way_to_the_plain_iteration(monkeypatch):
    scenario, rng = load_scenario("small", storage_gwh=4), np.random.default_rng(0)
    expected = exact_dp.solve(scenario).usd_per_day

    def spoil(self, old, new):
        new += rng.normal(0, 1e4, new.shape)

    monkeypatch.setattr(iteration.Mixer, "_blend", spoil)
    assert exact_dp.solve(scenario).usd_per_day == pytest.approx(expected, rel=1e-6)


def test_threads_change_nothing():
    one, three = (exact_dp.solve("miso-ngcc-nostorage", threads=n) for n in (1, 3))
    assert (one.lower_usd_per_day, one.upper_usd_per_day) == (
        three.lower_usd_per_day,
        three.upper_usd_per_day,
    )


def test_capacities_that_share_a_slot_for_their_prices_keep_their_own(monkeypatch):
    roomy = exact_dp.solve("small")
    monkeypatch.setattr(bellman, "_PRICE_SLOTS", 2)
    np.testing.assert_array_equal(exact_dp.solve("small")._table, roomy._table)


def test_tables_that_are_written_past_the_cache_are_the_same(monkeypatch):
    cached = exact_dp.solve("small")
    monkeypatch.setattr(backward, "_CACHED_BYTES", 0)
    np.testing.assert_array_equal(exact_dp.solve("small", threads=2)._table, cached._table)


def test_unmet_bounds_fail_loudly_and_a_checkpoint_resumes(tmp_path):
    path, whole = tmp_path / "progress.npz", exact_dp.solve("small", 1e-9)
    with pytest.raises(exact_dp.ConvergenceError, match="did not meet in 2 sweeps"):
        exact_dp.solve("small", 1e-9, max_sweeps=2, checkpoint=path)
    with pytest.raises(GridBalanceError, match="another scenario"):
        exact_dp.solve(load_scenario("small", wind_scale=2), checkpoint=path)
    resumed = exact_dp.solve("small", 1e-9, max_sweeps=whole.sweeps - 2, checkpoint=path)
    assert (resumed.sweeps, resumed.usd_per_day) == (whole.sweeps, whole.usd_per_day)
    assert not path.exists()


def test_a_solve_removes_no_file_that_another_put_in_its_checkpoints_place(tmp_path, monkeypatch):
    path, advance = tmp_path / "progress.npz", Iteration.advance

    def advance_and_meddle(self, tol, *arguments):
        advance(self, tol, *arguments)
        if self.gap <= tol:
            (tmp_path / "theirs").write_text("theirs")
            (tmp_path / "theirs").replace(path)

    monkeypatch.setattr(Iteration, "advance", advance_and_meddle)
    exact_dp.solve("small", checkpoint=path)
    assert path.read_text() == "theirs"


@pytest.mark.slow
def test_ctrl_c_stops_a_solve_without_a_traceback():
    arguments = command("solve", "--set", "fleet.levels=30", "--tol", "1e-12")
    with subprocess.Popen(
        arguments,
        stderr=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's & ignores it
    ) as run:
        assert "Solving" in run.stderr.readline()
        run.send_signal(signal.SIGINT)
        out, error = run.communicate(timeout=120)
    assert (run.returncode, out, "Traceback" in error) == (130, "", False)
    assert "Stopped. No unfinished work was kept" in error


def test_what_does_not_fit_in_memory_is_refused(monkeypatch):
    with pytest.raises(GridBalanceError, match="GB of memory"):
        exact_dp.solve(load_scenario(changes={"fleet.levels": 5000}))
    solution = exact_dp.solve("miso-coal-nostorage")
    monkeypatch.setenv("GRIDBALANCE_MEMORY_GB", "0.05")
    with pytest.raises(GridBalanceError, match="Holding the policy.* needs 0.12 GB"):
        solution.q_values(solution.policy.codec.observation_space().low)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["torch, exact_dp", "exact_dp, torch"])
def test_a_second_process_compiles_nothing_and_the_solver_survives_torch_and_fork(first):
    exact_dp.solve("small")
    code = f"""
import {first}, multiprocessing
def solve(): return exact_dp.solve("small", threads=2).usd_per_day
torch.ones(300, 300) @ torch.ones(300, 300)
here = solve()
print(here == multiprocessing.get_context("fork").Pool(1).apply(solve))
print(len(exact_dp.kernels.bellman.back_up.stats.cache_misses))
"""
    assert python(code, timeout=120).split() == ["True", "0"]
