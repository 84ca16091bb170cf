"""The benchmark suite: entries, the jobs that score them, and their standings."""
