"""The model's equations: the plant's physics and costs, and the weather as tables."""
