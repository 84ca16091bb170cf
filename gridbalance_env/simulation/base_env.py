"""What the single and the vector environments do alike around their simulator."""

import contextlib
import dataclasses
import os
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridbalance_env.scenario.catalog import Model
from gridbalance_env.scenario.family import plain_grids
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.dynamics import ELAPSED
from gridbalance_env.simulation.simulator import Simulator, StartRule
from gridbalance_env.support.errors import GridBalanceError

RENDERING = {"render_modes": ["ansi", "rgb_array"], "render_fps": 8}


def _plain(value: Any) -> Any:
    if isinstance(value, Model):
        return value.to_dict()
    if isinstance(value, range):
        return plain_grids(value)
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class _Fixed:
    """An attribute that an environment is made with. Assigning another value would do nothing."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return self if env is None else vars(env)[self._name]

    def __set__(self, env: Any, value: Any) -> None:
        held = vars(env).setdefault(self._name, value)
        if held is not value and _plain(held) != _plain(value):
            raise GridBalanceError(
                f"An environment keeps the `{self._name}` that it was made with. Make a new one. "
                "In a family, reset(options={'grid': n}) chooses among its grids."
            )


class BaseEnv:
    """A base of every environment. Its attributes cannot be changed.

    Attributes:
        scenario: the `Scenario` or the `Network`; None in a family of several grids.
        codec: reads its observations and writes its actions. A family has its first grid's.
        modelled: whether it has the scenario's own weather and curtailment policy.
        grids: a family's grid numbers or scenarios; None if it is no family.
        context: a family's, as true, false or a list with the numbers for each scenario.
    """

    scenario = _Fixed()
    codec = _Fixed()
    modelled = _Fixed()
    grids = _Fixed()
    context = _Fixed()
    render_mode: str | None
    _spec: Any = None

    def _set_up(self, simulator: Simulator, render_mode: str | None) -> None:
        if render_mode not in (None, *RENDERING["render_modes"]):  # type: ignore[misc]
            raise GridBalanceError(f"Unknown render_mode {render_mode!r}. Use ansi or rgb_array.")
        self._simulator = simulator
        self.render_mode = render_mode
        members = simulator.family
        vars(self).update(
            scenario=None if simulator.is_mixed else simulator.scenario,
            codec=simulator.codec,
            modelled=simulator.modelled,
            grids=members and (members.scenarios or members.numbers),
            context=members and _plain(members.context),
        )
        self._recent: deque[np.ndarray] = deque(maxlen=PERIODS_PER_DAY)  # `info`, for rendering
        self._keyed_by: np.random.Generator | None = None

    @property
    def spec(self) -> Any:
        """Gymnasium's record of how this was made, with the scenario as plain data for JSON."""
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=_plain(spec.kwargs))

    def set_start_rule(self, rule: StartRule | None) -> None:
        """Replace the default start of later episodes. `ScatteredStarts` uses this."""
        self._simulator.start_rule = rule

    @contextlib.contextmanager
    def running_on(self, simulator: Any) -> Iterator[None]:
        """Run on another simulator for a while. Scoring plays a user's wrappers this way."""
        own, self._simulator = self._simulator, simulator
        try:
            yield
        finally:
            self._simulator = own

    def _frame(self, env: int) -> Any:
        """One copy's dispatch over the last 24 hours of its episode."""
        from gridbalance_env.simulation import render

        count = min(int(self._simulator.exogenous[ELAPSED, env]), len(self._recent))
        rows = [values[:, env] for values in list(self._recent)[len(self._recent) - count :]]
        keys = self._simulator.info_keys
        day = dict(zip(keys, np.reshape(rows, (count, len(keys))).T, strict=True))
        codec = self._simulator.codec_of(env)
        now = int(codec.decode(self._simulator.observe()[env, : codec.size]).period[0])
        draw = render.text if self.render_mode == "ansi" else render.image
        return draw(day, now - count, codec)
