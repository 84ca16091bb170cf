"""Call other people's policies by the contract in docs/scoring.md, and find out how they behave."""
