"""What curtailment and storage save on a recorded grid: by the model, and on weeks it never saw."""
