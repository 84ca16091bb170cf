"""A batch of networks. Each zone is a row of the parameters, and plays as a single grid does."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from gridbalance_env.scenario.catalog import Model as AnyModel
from gridbalance_env.scenario.catalog import ModelLike, load_network
from gridbalance_env.scenario.network import Network
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.dynamics import BLOCK, PERIOD, WEATHER, Actions, Exogenous, Model
from gridbalance_env.simulation.marks import marked
from gridbalance_env.simulation.network_codec import TOTAL_KEYS, ZONE_KEYS, NetworkCodec
from gridbalance_env.simulation.reset_options import weather_state
from gridbalance_env.simulation.samplers import listed
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.simulation.sources import chain_source, joined
from gridbalance_env.support.compiling import Floats, inner_kernel, kernel
from gridbalance_env.support.elementwise import clip
from gridbalance_env.support.errors import GridBalanceError, whole_number

Plants = Annotated[Floats, "4 x zones, batch"]
Observations = Annotated[Floats, "batch, fields"]
_TOTALS = len(TOTAL_KEYS)
_SHOWN = tuple(map(TOTAL_KEYS.index, ZONE_KEYS))


@inner_kernel
def _observe(model: Model, plants: Plants, exogenous: Exogenous, obs: Observations) -> None:
    first = dynamics.member_in(model, 0)
    count = np.uint64(len(plants))
    for env in range(len(obs)):
        fields = first.source.fields[dynamics.node_of(first, exogenous, env)]
        for field in range(count):
            obs[env, field] = plants[field, env]
        for field in range(np.uint64(len(fields))):
            obs[env, count + field] = fields[field]


@inner_kernel
def _play_zone(
    model: Model,
    zone: int,
    plants: Plants,
    exogenous: Exogenous,
    actions: Actions,
    export_gw: Annotated[Floats, "batch"],
    info: Annotated[Floats, "keys, batch"],
) -> None:
    member = dynamics.member_in(model, zone)
    own = plants[4 * zone : 4 * zone + 4], exogenous, actions[:, 2 * zone : 2 * zone + 2]
    for begin in range(0, len(actions), BLOCK):
        dynamics.play_block(
            model, member, own[0], own[1], own[2], export_gw, info, np.uint64(begin)
        )


@kernel
def _advance(
    model: Model,
    incidence: Annotated[Floats, "zones, lines"],
    line_gw: Annotated[Floats, "lines"],
    plants: Plants,
    exogenous: Exogenous,
    actions: Actions,
    obs: Observations,
    info: Annotated[Floats, "keys, batch"],
) -> bool:
    """As `dynamics.advance`."""
    finite = True
    for value in actions.reshape(-1):
        finite &= np.isfinite(value)
    if not finite:
        return False
    zones, lines = incidence.shape
    batch = len(actions)
    flows_gw = info[len(info) - lines :]
    for line in range(lines):
        for env in range(batch):
            flows_gw[line, env] = line_gw[line] * clip(
                float(actions[env, 2 * zones + line]), -1.0, 1.0
            )
    own = np.empty((_TOTALS, batch))
    export_gw = np.empty(batch)
    for zone in range(zones):
        export_gw[:] = 0.0
        for line in range(lines):
            for env in range(batch):
                export_gw[env] += incidence[zone, line] * flows_gw[line, env]
        _play_zone(model, zone, plants, exogenous, actions, export_gw, own)
        for key in range(_TOTALS):
            for env in range(batch):
                info[key, env] = own[key, env] + (info[key, env] if zone else 0.0)
        for number, key in enumerate(_SHOWN):
            shown = info[_TOTALS + zone * len(_SHOWN) + number]
            for env in range(batch):
                shown[env] = own[key, env]
    dynamics.move_weather(model, exogenous)
    _observe(model, plants, exogenous, obs)
    return True


class NetworkSimulator(Simulator):
    """`size` independent copies of a network."""

    codec: NetworkCodec

    def __init__(self, size: int, network: ModelLike, **options: Any) -> None:
        if options:
            raise GridBalanceError(
                f"Networks lack the option `{next(iter(options))}`. Leave it out, and make any "
                "change in the network's file."
            )
        self.codec = codec = NetworkCodec(load_network(network))
        self.scenario = codec.scenario
        self.family = None
        self.modelled = True
        self.is_mixed = False
        system = codec.system
        sources = [chain_source(weather, codec.fields) for weather in system.weathers]
        self.source = joined(sources)
        self._use(listed(system.grids, sources))
        self.info_keys = codec.info_keys
        self.observation_space = codec.observation_space()
        self.action_space = marked(codec.action_space(), GridBalance={})
        self._make_room(size, len(system.limits))

    def _advance(self, actions: np.ndarray, obs: np.ndarray, info: np.ndarray) -> bool:
        lines = self.codec.system.incidence, self.codec.system.line_gw
        return _advance(self.model, *lines, self.plant, self.exogenous, actions, obs, info)

    def observe(self) -> np.ndarray:
        """New observations, (size, fields)."""
        obs = np.empty(self._obs_shape, np.float32)
        _observe(self.model, self.plant, self.exogenous, obs)
        return obs

    def codec_of(self, env: int) -> NetworkCodec:
        """Every copy has the same."""
        return self.codec

    def _option_names(self) -> list[str]:
        return ["observation", "period", "weather"]

    def _start_as_asked(self, chosen: np.ndarray, options: Mapping[str, Any]) -> None:
        if "period" in options:
            last = self.scenario.periods - 1
            self.exogenous[PERIOD, chosen] = whole_number("period", options["period"], 0, last)
        if "weather" in options:
            self.exogenous[WEATHER, chosen] = weather_state(self.scenario, options["weather"])
        self.plant[:, chosen] = self.codec.system.start(*self.exogenous[:2, chosen]).T


def simulator_for(model: AnyModel, size: int, continuous: bool) -> Simulator:
    """So many copies of a scenario, or of a network."""
    if isinstance(model, Network):
        return NetworkSimulator(size, model)
    return Simulator(size, continuous, model)
