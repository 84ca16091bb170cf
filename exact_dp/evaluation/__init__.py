"""Exact policy evaluation on the lattice: the distribution over states is propagated, not sampled.

A policy is only a function from a batch of observations to their actions here. `exact_dp.scoring`
turns users' policies into such functions.
"""
