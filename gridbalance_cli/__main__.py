"""`python -m gridbalance_cli`."""

from gridbalance_cli import main

main()
