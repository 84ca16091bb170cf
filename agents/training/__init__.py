"""Training on either track: the learners, their checkpoints, run folders and seeds."""
