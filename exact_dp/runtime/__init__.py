"""What long computations need: cores, progress, jobs, archives of arrays and the cache."""
