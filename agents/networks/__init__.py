"""Stored agents, which act with numpy alone: their features, controls, settings and weights."""
