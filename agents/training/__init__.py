"""Training with stable-baselines3: the learner, its checkpoints, run folders and seeds."""
