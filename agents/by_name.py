"""Policies by name or path: the baselines, the shipped agents and users' own."""

import contextlib
import pkgutil
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.baselines.simple import AlwaysOn, EachAlone, Myopic, RandomPolicy
from agents.baselines.tuning import tuned_rule
from agents.neural.agent import FILE_NAME
from agents.neural.loading import load_agent, shipped_for
from agents.training.plans import PLAN_NAME
from exact_dp.runtime.progress import reporter
from exact_dp.scoring import Submission
from gridbalance_env import GridBalanceError, Network, Policy, Scenario
from gridbalance_env.scenario.catalog import DEFAULT, ModelLike, load_model
from gridbalance_env.simulation.codec import Codec

_SIMPLE = {"random": RandomPolicy, "always-on": AlwaysOn, "myopic": Myopic}
QUICK_BASELINES = (*_SIMPLE, "rule")
BASELINES = (*QUICK_BASELINES, "mpc")
NETWORK_BASELINES = "random", "always-on", "alone", "mpc"
AS_THEY_COME = Submission()


def check_baseline(name: str, is_network: bool = False) -> None:
    """Refuse a name that is not in `BASELINES`, or for a network in `NETWORK_BASELINES`."""
    known = NETWORK_BASELINES if is_network else BASELINES
    if name not in known:
        where = " for a network" if is_network else ""
        raise GridBalanceError(f"Unknown baseline {name!r}{where}. Choose from {', '.join(known)}.")


def baseline(
    name: str,
    scenario: ModelLike = DEFAULT,
    *,
    continuous: bool = False,
    progress: bool | None = None,
) -> Policy:
    """Make one of the policies that do not learn.

    Args:
        name: one of `BASELINES`. "rule" and "mpc" first tune themselves to the scenario. A
            network has "random", "always-on", "mpc", and "alone", which first solves each zone.
        scenario: a built-in name, a path, a `Scenario` or a `Network`.
        continuous: make it for `GridBalanceContinuous-v0`.
        progress: whether to show the tuning's progress; by default, in a terminal.

    Returns:
        A policy with stable-baselines3's `predict`.
    """
    codec = Codec(load_model(scenario), continuous)
    check_baseline(name, codec.is_network)
    if name == "alone" and codec.is_network:
        return EachAlone(codec, progress)
    if name in _SIMPLE:
        return _SIMPLE[name](codec)
    with reporter(progress) as report:
        if name == "rule":
            return tuned_rule(codec, report)
        from agents.baselines.mpc import tuned_mpc  # HiGHS is loaded only on request

        return tuned_mpc(codec, report)


def is_import(source: str) -> bool:
    """Whether a source is a `package.module:name`."""
    return bool(re.fullmatch(r"[\w.]+:[\w.]+", source)) and not Path(source).exists()


def is_zip(source: str) -> bool:
    """Whether a source is a stable-baselines3 model."""
    return Path(source).suffix.lower() == ".zip"


@contextlib.contextmanager
def _working_folder_first(package: str) -> Iterator[None]:
    """Import from the working folder. A package there may have the name of this one."""
    hidden = {}
    if package == __package__ and (Path(package).is_dir() or Path(f"{package}.py").is_file()):
        ours = [name for name in sys.modules if name.partition(".")[0] == package]
        hidden = {name: sys.modules.pop(name) for name in ours}
    sys.path.insert(0, str(Path.cwd()))
    try:
        yield
    finally:
        sys.path.append(sys.path.pop(0))  # it stays last, for imports that the policy makes later
        sys.modules.update(hidden)


def imported(source: str, what: str) -> Any:
    """The object at `package.module:name`. A class is made into an instance."""
    try:
        with _working_folder_first(re.split(r"[.:]", source)[0]):
            found = pkgutil.resolve_name(source)
        return found() if isinstance(found, type) else found
    except Exception as error:  # importing runs the user's code
        raise GridBalanceError(
            f"Cannot get the {what} {source}: {type(error).__name__}: {error}. Give "
            "package.module:name, as Python would import it from this folder."
        ) from error


def stored_agents(source: str) -> dict[str, str | Path]:
    """Our own agents at a source, by name: a folder's own, and those of the runs inside it."""
    path = Path(source)
    name = path.resolve().name.removesuffix(".npz")
    inside = {f"{name}/{run.parent.name}": run for run in sorted(path.glob(f"*/{FILE_NAME}"))}
    own = {name: source} if (path / FILE_NAME).exists() or not (inside or zips_in(source)) else {}
    return {**own, **inside}


def zips_in(source: str) -> dict[str, Path]:
    """The stable-baselines3 models in a folder and in its folders, by name."""
    path = Path(source)
    found = [*sorted(path.glob("*.zip")), *sorted(path.glob("*/*.zip"))] if path.is_dir() else []
    name = path.resolve().name
    return {f"{name}/{file.relative_to(path).with_suffix('').as_posix()}": file for file in found}


def warn_of_unfinished(source: str) -> None:
    """Name the runs in a folder that have no agent yet."""
    plans = [*Path(source).glob(PLAN_NAME), *sorted(Path(source).glob(f"*/{PLAN_NAME}"))]
    if unfinished := [str(plan.parent) for plan in plans if not plan.with_name(FILE_NAME).exists()]:
        warnings.warn(
            f"These runs are unfinished, and are left out: {', '.join(unfinished)}. Repeat their "
            "'gridbalance train' command to finish them.",
            stacklevel=2,
        )


def all_continuous(sources: Sequence[str]) -> bool:
    """Whether these are our own agents, and all for the continuous environment."""
    if not sources or any(
        is_zip(source) or is_import(source) or zips_in(source) for source in sources
    ):
        return False
    paths = [path for source in sources for path in stored_agents(source).values()]
    return all(load_agent(path).codec.continuous for path in paths)


def scenario_of(sources: Sequence[str]) -> Any:
    """The one scenario or network that the agents at these sources record."""
    found: set[Any] = set()
    for source in sources:
        if is_zip(source) or is_import(source) or zips_in(source):
            found.add(None)
        else:
            found |= {load_agent(path).scenario for path in stored_agents(source).values()}
    if len(found) > 1 or None in found:
        raise GridBalanceError(
            "The agents do not record one scenario. Name it after the command, such as miso-coal, "
            "or give their environment as `env=make_env`."
        )
    return found.pop()


def agents_at(
    source: str, scenario: Scenario, continuous: bool, terms: Submission = AS_THEY_COME
) -> list[tuple[str, Any]]:
    """The named agents in a zip, an agent file or a folder of either, or at `package.module:name`.

    `terms` is what their owner said of them. Each is checked, and is then ready to be scored.
    """
    if is_import(source):
        found = [(source, imported(source, "agent"))]
    elif is_zip(source):
        found = [(Path(source).stem, source)]
    else:
        warn_of_unfinished(source)
        found = [(name, load_agent(path, scenario)) for name, path in stored_agents(source).items()]
        found += zips_in(source).items()
    ready = []
    for name, policy in found:
        try:
            player = replace(terms, policy=policy).player(Codec(scenario, continuous))
            if not player.external:  # reports need an agent's own record
                ready.append((name, policy if terms.deterministic else policy.stochastic(0)))
            else:
                ready.append((name, player))
        except GridBalanceError as error:
            raise GridBalanceError(f"{name}: {error}") from None
    return ready


def statistics_for(sources: Sequence[str], files: Sequence[Path]) -> dict[str, Path]:
    """Pair each `vecnormalize` file with its zip, in order."""
    zips = [source for source in sources if is_zip(source)]
    if files and len(files) != len(zips):
        raise GridBalanceError(
            f"Give one `vecnormalize` for each stable-baselines3 zip, in the same order. There are "
            f"{len(files)} of them and {len(zips)} zips."
        )
    return dict(zip(zips, files, strict=False))


def gather(
    scenario: Any,
    continuous: bool,
    baselines: Sequence[str] = QUICK_BASELINES,
    sources: Sequence[str] = (),
    vecnormalize: Sequence[Path] = (),
    terms: Submission = AS_THEY_COME,
    progress: bool | None = None,
) -> dict[str, Any]:
    """The baselines, the shipped agents that fit, and those at `sources`, under distinct names."""
    for name in baselines:
        check_baseline(name, isinstance(scenario, Network))
    named: list[tuple[str, Any]] = list(shipped_for(scenario, continuous).items())
    statistics = statistics_for(sources, vecnormalize)
    for source in sources:
        own_terms = replace(terms, vecnormalize=statistics.get(source))
        named += agents_at(source, scenario, continuous, own_terms)
    policies = {
        name: baseline(name, scenario, continuous=continuous, progress=progress)
        for name in baselines
    }
    for name, policy in named:
        unique = name
        count = 1
        while unique in policies or unique in ("optimal", "dp"):
            count += 1
            unique = f"{name} ({count})"
        policies[unique] = policy
    return policies
