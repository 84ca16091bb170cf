"""Learning by gradients through the simulator, in JAX."""
