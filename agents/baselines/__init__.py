"""Policies that do not learn: simple ones, the tuned rule, and MPC with its linear program."""
