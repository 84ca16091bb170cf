"""Where the files of the shipped agents and of the built-in networks' optima lie.

The agents' are found without importing `agents`, since many projects have a package of that name.
"""

from pathlib import Path

from exact_dp.runtime.archives import meta_of_archive
from gridbalance_env.scenario.catalog import NETWORKS, SCENARIOS, Model, in_family, load_model
from gridbalance_env.scenario.schema import Scenario

SHIPPED = Path(__file__).parents[2] / "agents" / "neural" / "shipped"
OPTIMA = Path(__file__).parents[1] / "optima"
FAMILY_AGENT = SHIPPED / "family" / "plain-family.npz"


def shipped_files(scenario: Model) -> dict[str, Path]:
    """The shipped agents by name. Each folder is named after a built-in scenario or network."""
    if isinstance(scenario, Scenario) and in_family(scenario):
        return {FAMILY_AGENT.stem: FAMILY_AGENT}
    folders = (SHIPPED / name for name in (*SCENARIOS, *NETWORKS) if (SHIPPED / name).is_dir())
    own = (folder for folder in folders if load_model(folder.name) == scenario)
    return {path.stem: path for folder in own for path in sorted(folder.glob("*.npz"))}


def shipped_optimum(model: Model) -> Path | None:
    """The continuous solution of a built-in network, from `scripts/ship_optima.py`."""
    if isinstance(model, Scenario):
        return None
    files = (OPTIMA / f"{name}.npz" for name in NETWORKS)
    stored = (path for path in files if path.is_file())
    return next((p for p in stored if meta_of_archive(p)["scenario"] == model.to_dict()), None)
