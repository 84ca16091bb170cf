"""The plain track's learner. `q_learner`, `soap` and `settings` know nothing of GridBalance."""
