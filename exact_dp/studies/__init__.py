"""Many solves at once: parameter sweeps, and the paper's tables and findings."""
