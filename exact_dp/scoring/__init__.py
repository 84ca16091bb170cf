"""Measure any policy against the optimum."""
