"""Stored neural networks, which act with numpy alone: their settings, weights and files."""
