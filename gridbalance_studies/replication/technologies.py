"""The two kinds of slow plant that the paper's study compares, with a scenario's own changes."""

from typing import Any

import numpy as np

from gridbalance_env import Scenario, load_scenario
from gridbalance_env.scenario.catalog import FLEETS

_SHARES = ("min_load", "startup_rate", "shutdown_rate")


def _values(scenario: Scenario) -> dict[str, Any]:
    fleet = scenario.to_dict()["fleet"]
    return {key: fleet[key] for key in FLEETS["coal"]}


def technologies(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The values of "coal" and of "ngcc" in a study of this scenario.

    The scenario's fleet is taken for a variation of the built-in one that it shares most values
    with. If that is one of the two, it gets each changed value, and the other changes in
    proportion. The made-up fleet of `small` is neither, so both get its changed values as they are.
    """
    own = _values(scenario)
    known = FLEETS | {"small": _values(load_scenario("small"))}

    def likeness(name: str) -> tuple[int, float]:
        shared = sum(own[key] == value for key, value in known[name].items())
        slowness = abs(np.log(own["startup_rate"] / known[name]["startup_rate"]))
        return shared, -slowness if name in FLEETS else -np.inf

    origin = max(known, key=likeness)
    changed = [key for key in own if own[key] != known[origin][key]]
    found = {}
    for name, stated in FLEETS.items():
        found[name] = dict(stated)
        for key in changed:
            if origin in (name, "small"):
                found[name][key] = own[key]
            else:
                scaled = np.round(np.multiply(stated[key], own[key]) / known[origin][key], 12)
                found[name][key] = (np.minimum(scaled, 1) if key in _SHARES else scaled).tolist()
    return found
