"""Tools that know nothing of the model: the job runner, and stable-baselines3's internals."""
