"""Measure speed and memory, each beside a reference in the same run. Use an idle machine.

Name the parts to run; by default, all but `large`, `long`, `valuation`, `release` and `tests`.
The indented lines are races against an earlier commit. Any that were lost are repeated at the end.
"""

import argparse
import inspect
import json
import re
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from against_release import Measure, Release, Side, command, reported, timed, without
from measuring import Measured, process, python, race, scanned
from scipy import sparse

import agents
import exact_dp
import gridbalance_studies
from exact_dp.kernels import bellman
from exact_dp.kernels.backward import BackwardPass
from exact_dp.kernels.layout import fleets_of, row_of
from exact_dp.kernels.threads import Team
from gridbalance_env import NETWORKS, TASKS, load_network, load_scenario
from gridbalance_env.model import costs
from gridbalance_env.model.parameters import grid_of

_IMPORTS = "import gymnasium as gym; from collections.abc import Callable; from typing import Any"
_STEPS = {
    "supply": [
        {"name": f"supply {n}", "capacity_gw": 0.8, "usd_per_mwh": 10.0 + 9 * n} for n in range(8)
    ],
    "export": [
        {"name": f"export {n}", "capacity_gw": 1.0, "usd_per_mwh": 12.0 - 17 * n} for n in range(2)
    ],
}
_FAMILY = """
import agents, time
shipped = agents.load_agent("plain-family")
shipped.record["family"]["grids"] = None
options = {"family": True, "baselines": [], "shipped": False}
agents.suite([], **options)  # tunes and scores the rules
began = time.perf_counter()
agents.suite([agents.Entry("ours", shipped)], **options)
print(time.perf_counter() - began)
"""
_POLICY_VALUES = """
import time, gymnasium as gym, exact_dp, gridbalance_env
from stable_baselines3 import PPO
scenario = gridbalance_env.load_scenario(changes={"fleet.levels": 6})
model = PPO("MlpPolicy", gym.make("GridBalance-v0", scenario=scenario), seed=0)
began = time.perf_counter()
exact_dp.policy_values(model, deterministic=False)
print(scenario.states, time.perf_counter() - began)
"""


def solver(release: Release) -> None:
    source = np.ones(3_491_250)
    target = np.ones(3_491_250)

    def day_copy() -> None:
        for _ in range(96):
            np.copyto(target, source)

    copy, two, one = race(
        day_copy,
        lambda: exact_dp.solve(threads=2, progress=False),
        lambda: exact_dp.solve(threads=1, progress=False),
    )
    solution = exact_dp.solve()
    rate = solution.states * solution.sweeps / two
    print(f"day-copy: {copy:.3f} s")
    print(f"default solve: {two:.2f} s, {solution.sweeps} sweeps, {two / copy:.1f} day-copies")
    print(f"one thread: {one:.2f} s; two are {one / two:.2f} times as fast")
    theirs = quantecon_rate()
    print(
        f"state updates a second: {rate:,.0f}; QuantEcon {theirs:,.0f}; {rate / theirs:.0f} times"
    )
    release.race("the solve on one thread", timed("exact_dp.solve(threads=1)", repeat=3), turns=1)


def _solving(scenario: Any) -> Measure:
    setup = f"scenario = gridbalance_env.load_scenario({scenario.to_dict()})"
    return timed("exact_dp.solve(scenario)", setup, repeat=3)


def quantecon_rate() -> float:
    """`DiscreteDP`'s Bellman operator on one period without storage, checked against ours."""
    from quantecon.markov import DiscreteDP

    scenario = load_scenario(storage=False)
    noon = 48
    discount = 0.99
    grid = grid_of(scenario)
    backward_pass = BackwardPass(scenario, np.float64, Team(1), discount)
    weather = backward_pass.weather
    count = backward_pass.shape[0]
    blocks = int(grid.blocks)
    size = len(weather.stationary)
    _, capacity_gw, rows, probabilities = fleets_of(grid)
    entries = probabilities.ravel(), (np.repeat(np.arange(count), 4), rows.ravel())
    rounding = sparse.csr_array(entries, shape=(count, count))
    rounding.eliminate_zeros()
    powers = list(zip(weather.demand_gw[noon], weather.renewable_gw[noon], strict=True))
    cost = np.array([[costs.dispatch_usd(grid, gw, 0.0, *p) for p in powers] for gw in capacity_gw])
    state, order, ordered = np.array(
        [
            (row_of(grid, k, u, d), order, row_of(grid, k, u + max(order, 0), d + max(-order, 0)))
            for k in range(blocks + 1)
            for u in range(blocks - k + 1)
            for d in range(k + 1)
            for order in range(d - k, blocks - k - u + 1)
        ]
    ).T
    problem = DiscreteDP(
        -(cost[ordered] + grid.start_usd * np.maximum(order, 0)[:, None]).ravel(),
        sparse.kron(rounding[ordered], sparse.csr_array(weather.transition()), "csr"),
        discount,
        (state[:, None] * size + np.arange(size)).ravel(),
        np.repeat(order + blocks, size),
    )
    values = np.random.default_rng(0).uniform(0, 1e6, (count, size))
    table = backward_pass.table()
    table[:, 0, :size] = weather.expect(values)
    ours = list(backward_pass.tables(table, [noon]))[1][:, 0, :size] + weather.expect(
        backward_pass.shift(table)
    )
    theirs = weather.expect(-problem.bellman_operator(-values.ravel()).reshape(count, size))
    np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    print(f"QuantEcon gives the same values, to {abs(ours / theirs - 1).max():.0e}")
    return values.size / race(lambda: problem.bellman_operator(values.ravel()))[0]


def _bracketing(model: Any, **limits: Any) -> Measure:
    return reported(f"""
import exact_dp, json
found = exact_dp.solve({model.to_dict()}, continuous=True, cache=False, **{limits})
print(json.dumps(found.to_dict()), found.seconds, sep="\\n")
""")


def _bracketed(release: Release, name: str, model: Any, raced: bool = True, **limits: Any) -> None:
    """One solve in a process of its own, beside a default solve just before it."""
    (default,) = race(lambda: exact_dp.solve(progress=False))
    measure = _bracketing(model, **limits)
    _, megabytes, text = release.race(name, measure, turns=1) if raced else measure(release.now)
    found = json.loads(text.splitlines()[0])
    lower, upper = found["lower_usd_per_day"], found["upper_usd_per_day"]
    print(
        f"{name}: {lower:,.0f} to {upper:,.0f}, ${upper - lower:,.0f} wide; {found['stopped_by']} "
        f"after {found['sweeps']} sweeps, {found['seconds']:.0f} s, "
        f"{found['seconds'] / default:.1f} default solves, {megabytes:,.0f} MB",
        flush=True,
    )


def continuous(release: Release) -> None:
    """Default solves of single grids, with the code compiled and nothing cached."""
    short = load_scenario("small").to_dict()
    for key in "load", "wind":
        (chain,) = short[key]["noise"]
        size = np.ptp(chain["levels_gw"]) / 2
        moves = 0.04 * (np.eye(6, k=1) + np.eye(6, k=-1))
        moves += np.diag(1 - moves.sum(axis=1))
        noise = {"levels_gw": np.linspace(-size, size, 6).tolist(), "transition": moves.tolist()}
        profile = getattr(load_scenario("small"), key).periods_gw[:20:2]
        short[key] = {"profile_gw": profile.tolist(), "noise": [noise]}
    sun = np.sin(np.pi * (np.arange(24) - 6) / 12).clip(0) * 5
    scenarios = {
        "small": load_scenario("small"),
        "miso-coal": load_scenario(),
        "10 periods and 36 weather states": load_scenario(short),
        "small with 500 GWh": load_scenario("small", storage_gwh=500),
        "miso-coal with solar": load_scenario(changes={"solar": {"hourly_gw": sun.tolist()}}),
        "miso-coal in a market": load_scenario(changes=_STEPS),
        **{name: load_scenario(name) for name in ("miso-coal-x4-priority", "ercot-2023-spring")},
    }
    for name in "small", "miso-coal in a market":
        release.warm_up(_bracketing(scenarios[name], max_sweeps=2))
    for name, scenario in scenarios.items():
        _bracketed(release, name, scenario)


def networks(release: Release) -> None:
    """Default solves of the built-in networks, and the vector step beside one grid's."""
    release.warm_up(_bracketing(load_network("two-zones"), max_sweeps=2))
    released = release.then.run("import gridbalance_env; print(*gridbalance_env.NETWORKS)").output
    for name in NETWORKS:
        _bracketed(release, name, load_network(name), raced=name in released.split())
    one, three = race(
        *(stepper(f"GridBalance{kind}-v0", 1024) for kind in ("Continuous", "Network"))
    )
    print(f"a vector step of three zones: {500 * three:.0f} us, {three / one:.1f} times one grid's")


def zones(release: Release) -> None:
    """Rings of two to six zones, which repeat those of `two-zones`, each for the same sweeps."""
    data = load_network("two-zones").to_dict()
    release.warm_up(_bracketing(load_network(data), max_sweeps=2))
    for count in range(2, 7):
        own = [data["zone"][n % 2] | {"name": str(n)} for n in range(count)]
        ends = [(n, (n + 1) % count) for n in range(count if count > 2 else 1)]
        lines = [{"from": str(a), "to": str(b), "capacity_gw": 0.6} for a, b in ends]
        ring = load_network(data | {"zone": own, "line": lines})
        _bracketed(release, f"{count} zones", ring, max_sweeps=24)


def long(release: Release) -> None:
    """`three-zones` for about 700 default solves."""
    (default,) = race(lambda: exact_dp.solve(progress=False))
    release.warm_up(_bracketing(load_network("two-zones"), max_sweeps=2))
    _bracketed(release, "three-zones", load_network(), raced=False, time_limit=640 * default)


def shapes(release: Release) -> None:
    """Other shapes, against the default's time for each state and sweep."""
    default = load_scenario()
    others = {
        "default": default,
        "28 fleet levels": load_scenario(changes={"fleet.levels": 28}),
        "two storage steps a period": load_scenario(changes={"storage.levels": 49}),
        "no storage": load_scenario(storage=False),
        "21 weather states": load_scenario(changes={"wind.noise": default.wind.noise[:1]}),
    }
    times = race(*(partial(exact_dp.solve, s, progress=False) for s in others.values()))
    for (name, scenario), seconds in zip(others.items(), times, strict=True):
        sweeps = exact_dp.solve(scenario).sweeps
        print(f"{name}: {1e9 * seconds / scenario.states / sweeps:.2f} ns a state and sweep")
        if scenario is not default:
            release.race(name, _solving(scenario), turns=1)


def limits(_release: Release) -> None:
    """One limit on the default grid, in a process of its own."""
    code = """
import exact_dp, gridbalance_env
exact_dp.solve(limits={"peaking_gw": 1e3}, cache=False)  # loads the compiled code
found = exact_dp.solve(**gridbalance_env.TASKS["curtailment-cap"], cache=False)
print(found.seconds, found.solves)
"""
    exact_dp.solve(**TASKS["curtailment-cap"], tol=0.1, cache=False)  # compiles
    (default,) = race(lambda: exact_dp.solve(progress=False))
    _, megabytes, text = python(code)
    seconds, solves = map(float, text.split())
    print(f"{solves:.0f} solves: {seconds / default:.1f} default solves, {megabytes:,.0f} MB")


def scoring(release: Release) -> None:
    solution = exact_dp.solve()
    agent = agents.load_agent("ppo")
    solving, given, alone = race(
        lambda: exact_dp.solve(progress=False),
        lambda: exact_dp.score(agent, solution),
        lambda: exact_dp.score(agent),
    )
    print(f"the shipped PPO, scored exactly: {given:.2f} s, {given / solving:.1f} default solves")
    print(f"with a solve of its own: {alone:.2f} s, {alone / solving:.1f} default solves")
    setup = "import agents; agent = agents.load_agent('ppo'); solution = exact_dp.solve()"
    release.race("the shipped PPO's score", timed("exact_dp.score(agent, solution)", setup, 3), 1)


def untrained() -> tuple[Any, Any]:
    """A new PPO for `small`, and that grid's solution."""
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make("GridBalance-v0", scenario="small"), seed=0)
    return model, exact_dp.solve("small")


def stochastic(release: Release) -> None:
    """An untrained PPO that draws its actions, and so reaches every state."""
    score = partial(exact_dp.score, *untrained(), deterministic=False)
    default, exact, sampled = race(
        lambda: exact_dp.solve(progress=False), score, partial(score, seed=0)
    )
    print(f"its score on small: exact {exact:.2f} s, sampled {sampled:.2f} s")
    began = time.perf_counter()
    score(method="sampled")
    print(f"in one long run: {time.perf_counter() - began:.0f} s")
    setup = f"{_IMPORTS}\n{inspect.getsource(untrained)}\nmodel, solution = untrained()"
    work = "exact_dp.score(model, solution, deterministic=False)"
    release.race("its exact score", timed(work, setup, repeat=3), turns=1)
    release.warm_up(timed("exact_dp.policy_values(model, deterministic=False)", setup))
    seconds, megabytes, text = release.race("its values", reported(_POLICY_VALUES), turns=1)
    states = int(text.split()[0])
    print(
        f"its values in {states:,.0f} states: {seconds:.0f} s, {seconds / default:.0f} default "
        f"solves, {megabytes:,.0f} MB"
    )


def solar(release: Release) -> None:
    """A default fit to eight weeks with solar, and `value` on them."""
    record = gridbalance_studies.sample_record("ercot-2023-spring")
    scenario = gridbalance_studies.fit(record).scenario
    default, fitted = race(
        lambda: exact_dp.solve(progress=False), lambda: exact_dp.solve(scenario, progress=False)
    )
    print(f"{scenario.states:,} states: {fitted:.2f} s, {fitted / default:.1f} default solves")
    release.race("its solve", _solving(scenario), turns=1)
    with tempfile.TemporaryDirectory() as folder:
        record.to_csv(path := Path(folder, "grid.csv"))
        valuing = "value", path, "--out", "value.html"
        release.warm_up(command(*valuing, "--set", "fleet.levels=5"))
        found = release.race("value", command(*valuing), turns=1)
    print(f"gridbalance value: {found.seconds:.0f} s, {found.megabytes:,.0f} MB")


def market(release: Release) -> None:
    """The default grid with eight steps of supply and two of exports."""
    scenario = load_scenario(changes=_STEPS)
    default, with_steps = race(
        lambda: exact_dp.solve(progress=False), lambda: exact_dp.solve(scenario, progress=False)
    )
    sweeps = exact_dp.solve(scenario).sweeps
    print(f"{with_steps:.2f} s, {sweeps} sweeps, {with_steps / default:.2f} default solves")
    release.race("its solve", _solving(scenario), turns=1)


def valuation(records: Path | None) -> None:
    """`value` with a battery on eight weeks of a market: Germany's own, or else a made-up one."""
    with tempfile.TemporaryDirectory() as folder:
        if records is None:
            source: list[object] = [Path(folder, "grid.csv")]
            process("sample", "germany-2024-summer", "--out", *source)
        else:
            source = [*records.glob("smard*/*.csv"), "--start", "2024-06-24", "--end", "2024-08-18"]
            source += ["--price-column", "Deutschland/Luxemburg"]
        process("value", *source, "--out", Path(folder, "compiling.html"), "--battery-gw", 1)
        (default,) = race(lambda: exact_dp.solve(progress=False))
        for name, options in {"plain": [], "battery": ["--battery-gw", 1]}.items():
            found = process("value", *source, "--out", Path(folder, f"{name}.html"), *options)
            print(
                f"gridbalance value, {name}: {found.seconds:.0f} s, "
                f"{found.seconds / default:.1f} default solves, {found.megabytes:,.0f} MB"
            )


def large(_release: Release) -> None:
    default = exact_dp.solve()
    each = race(lambda: exact_dp.solve(progress=False))[0] / default.states / default.sweeps
    lattice = "--set", "fleet.levels=37", "--set", "storage.levels=49", "--json"
    _, megabytes, text = process("solve", *lattice)
    found = json.loads(text)
    ratio = found["seconds"] / found["states"] / found["sweeps"] / each
    print(
        f"{found['states']:,} states: {found['seconds']:.1f} s, {found['sweeps']} sweeps, "
        f"{megabytes:,.0f} MB"
    )
    print(f"{ratio:.2f} times the default's time for each state and sweep")
    print(
        f"optimum ${found['usd_per_day']:,.0f} a day; the default's is ${default.usd_per_day:,.0f}"
    )
    seconds, megabytes, text = process("compare", "--baseline", "rule", *lattice)
    rule = json.loads(text)["policies"][1]
    print(
        f"the rule's {rule['method']} regret, ${rule['regret_usd_per_day']:,.0f} a day: "
        f"{seconds:.0f} s, {megabytes:,.0f} MB"
    )


def first_runs(release: Release) -> None:
    """Commands on a fresh install, with nothing compiled."""
    for line in "solve", "solve two-zones", "compare small":
        release.race(f"the first {line}", without(command(*line.split())), turns=1)


def commands(release: Release) -> None:
    for line in "--help", "solve", "solve --plot policy.png":
        release.warm_up(command(*line.split()))
        release.race(f"gridbalance {line}", command(*line.split()))
    acting = "import exact_dp; exact_dp.solve().policy.predict([0.0] * 12)"
    print(f"a solve and its policy's first action: {python(acting).megabytes:,.0f} MB")


def compare(release: Release) -> None:
    """A first run has the compiled code, but neither the tuned rule nor any score."""
    release.warm_up(command("compare"))
    solving = release.race("gridbalance solve", command("solve")).seconds
    untuned = without(command("compare"), "scores", "tuned", "episodes")
    for name, measure in {"the first": untuned, "a repeated": command("compare")}.items():
        seconds = release.race(f"{name} compare", measure).seconds
        print(f"{name} compare: {seconds / solving:.1f} solve commands")


def assembly(_release: Release) -> None:
    """Count the packed and the scalar arithmetic in the kernel, which is compiled anew for this."""
    import numba

    backward_pass = BackwardPass(load_scenario("small"), np.float32, Team(1))
    bellman.back_up = numba.jit(**bellman.back_up.targetoptions)(bellman.back_up.py_func)  # type: ignore[attr-defined]
    list(backward_pass.tables(backward_pass.table(), [0]))
    (text,) = bellman.back_up.inspect_asm().values()  # type: ignore[attr-defined]
    for name, pattern in ("packed", r"ps\s.*%[yz]mm"), ("scalar", r"ss\s"):
        count = len(re.findall(rf"\bv(?:add|sub|mul|min|fmadd\d+){pattern}", text))
        print(f"{name} float32 arithmetic instructions (x86): {count}")


def stepper(env_id: str, copies: int) -> Callable[[], None]:
    env: Any = (
        gym.make_vec(env_id, copies, "vector_entry_point") if copies > 1 else gym.make(env_id)
    )
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(2000)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if copies == 1 and (terminated or truncated):
                env.reset()

    return run


def environments(_release: Release) -> None:
    ids = "CartPole-v1", "GridBalance-v0", "GridBalanceContinuous-v0", "GridBalanceFamily-v0"
    for copies in 1, 1024:
        times = race(*(stepper(env_id, copies) for env_id in ids))
        for env_id, seconds in zip(ids, times, strict=True):
            print(
                f"{env_id} x{copies}: {500 * seconds:.1f} us, {times[0] / seconds:.2f} x CartPole"
            )


def jax_steps(_release: Release) -> None:
    """1,024 copies under `scan` on the CPU, beside numba's and gymnax's CartPole."""
    import gymnax

    from gridbalance_env import jax_env

    for env_id in (f"GridBalance{kind}-v0" for kind in ("", "Continuous", "Network")):
        ours, numba = race(scanned(*jax_env.make(env_id)), stepper(env_id, 1024))
        print(f"{env_id}: {2.048 / ours:.1f} million steps a second, {numba / ours:.2f} of numba's")
    (seconds,) = race(scanned(*gymnax.make("CartPole-v1")))
    print(f"gymnax's CartPole: {2.048 / seconds:.1f} million steps a second")


def family(release: Release) -> None:
    """The shipped agent on the 16 test grids. It is entered with no record of its own grids."""
    (default,) = race(lambda: exact_dp.solve(progress=False))
    release.warm_up(command("compare", "family-1000000"))
    seconds = release.race("its score", reported(_FAMILY), turns=1).seconds
    print(f"an agent on the test set: {seconds:.0f} s, {seconds / default:.0f} default solves")


def reader(release: Release) -> None:
    """`fit` on 5-minute files. A week's figures stand for the fixed cost of starting."""
    with tempfile.TemporaryDirectory() as folder:
        found = []
        for days in 7, 365, 3650:
            times = pd.date_range("2010-01-10", periods=288 * days, freq="5min", name="time")
            values = np.random.default_rng(0).normal([70_000, 3000], [2000, 500], (len(times), 2))
            path = Path(folder, "grid.csv")
            pd.DataFrame(values, times, ["load MW", "wind MW"]).round(2).to_csv(path)
            fitting = command("fit", path, "--out", f"{days}.toml")
            found.append(np.array(release.race(f"fit, {days} days", fitting, turns=1)[:2]))
    ratios = (found[2] - found[0]) / (found[1] - found[0])
    print(
        "ten years over one, less the fixed cost: {:.1f} in time, {:.1f} in memory".format(*ratios)
    )


def _stepping(env_id: str, copies: int) -> Measure:
    setup = f"{_IMPORTS}\n{inspect.getsource(stepper)}\nrun = stepper({env_id!r}, {copies})"
    return timed("run()", setup, repeat=25 if copies == 1 else 9)


def _scanning(env_id: str) -> Measure:
    making = f"from gridbalance_env import jax_env; run = scanned(*jax_env.make({env_id!r}))"
    return timed("run()", f"{_IMPORTS}\n{inspect.getsource(scanned)}\n{making}", repeat=9)


def _training(arguments: str) -> Measure:
    work = f"agents.train(out=tempfile.mkdtemp(dir='.'), steps=1_000_000, {arguments})"
    return timed(work, "import agents, tempfile")


def core(release: Release) -> None:
    """The solve, the environments' steps and training."""
    release.race("the default solve", timed("exact_dp.solve()", repeat=5))
    release.race("a market's solve", timed("exact_dp.solve('germany-2024-summer')", repeat=3))
    for kind in "", "Continuous", "Family", "Network":
        env_id = f"GridBalance{kind}-v0"
        release.race(f"2,000 steps of {env_id}", _stepping(env_id, 1))
        release.race(f"2,000 steps of 1,024 {env_id}", _stepping(env_id, 1024))
        if kind != "Family":
            release.race(f"2,000 steps of 1,024 {env_id} in JAX", _scanning(env_id), turns=1)
    release.race("training PPO", _training(""), turns=1)
    release.race("training the Q-learner", _training("track='plain'"), turns=1)


def studies(release: Release) -> None:
    """Longer work that people wait for."""
    release.warm_up(command("sweep", "small", "--vary", "storage=false,true", "--out", "s.csv"))
    solved = "solution = exact_dp.solve('miso-coal-x4-priority')"
    release.race("evaluate", timed("exact_dp.evaluate(solution)", solved), turns=1)
    release.race("a 100-hour store", command("solve", "small", "--storage-gwh", 50), turns=1)
    release.race("paper miso-coal", command("paper", "miso-coal", "--out", "paper.html"), turns=1)


def tests(release: Release) -> None:
    """Each side's `make test`, in this virtual environment: with nothing cached, and again."""

    def testing(side: Side) -> Measured:
        makefile = (side.source / "Makefile").read_text()
        (options,) = re.findall(r"(?m)^test:.*\n.*-m pytest(.*)", makefile)
        code = f"import os, pytest; os.chdir({str(side.source)!r}); sys.exit(pytest.main())"
        done = side.run(code, "-q", *options.split())
        print(done.output.splitlines()[-1])
        return done

    release.race("the first run of the tests", without(testing), turns=1)
    release.race("their second run", testing, turns=1)


def main() -> None:
    usual = (
        first_runs,
        solver,
        continuous,
        networks,
        zones,
        shapes,
        market,
        limits,
        scoring,
        stochastic,
        solar,
        environments,
        jax_steps,
        family,
        commands,
        compare,
        reader,
        assembly,
        core,
    )
    parts: dict[str, Callable[[Release], None]] = {
        part.__name__: part for part in (*usual, large, long, tests)
    }
    parts["release"] = studies
    parts["valuation"] = lambda _: valuation(arguments.records)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--against", default="cdb9fe8", help="the commit for the races")
    parser.add_argument("--records", type=Path, metavar="FOLDER", help="the operators' files")
    arguments = parser.parse_args()
    if set(arguments.parts) - set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as scratch:
        release = Release(arguments.against, Path(scratch))
        for name in arguments.parts or [part.__name__ for part in usual]:
            print(f"\n{name}", flush=True)
            parts[name](release)
    print(f"\nraces lost by over a tenth: {len(release.lost)}", *release.lost, sep="\n")


if __name__ == "__main__":
    main()
