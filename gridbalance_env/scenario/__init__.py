"""Descriptions of a grid: the schema, its TOML text, and the catalog of built-in scenarios."""

# A scenario that a user pickled names its classes as members of this module.
from gridbalance_env.scenario.schema import Chain, Fleet, Load, Scenario, Storage, Wind  # noqa: F401
