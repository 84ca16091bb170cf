"""The help that our agents train with, as wrappers for anyone's: features, reward, menu and starts.

All of it comes from the observation and the scenario's costs and weather model, and none from the
solver. Stored agents depend on the features and the menus: changing one takes a new version.
"""
