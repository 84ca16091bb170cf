"""Run the model forward: the step kernels, the simulator, observations, rollouts and rendering."""
