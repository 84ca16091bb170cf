"""From a clean series to a scenario: profiles, Markov chains and an assumed plant."""
