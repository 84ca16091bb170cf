"""From a clean series to a scenario: profiles, Markov chains and a fitted or assumed plant."""
