"""The continuous optimum of a grid or a network, by stochastic dual dynamic programming (SDDP).

A *node* is a period and a weather state. At each node the value function is convex in the plants'
state, four numbers a zone. So a maximum of *cuts* bounds it from below. Each cut touches it at a
*trial point*.

    cuts         store the cuts, and find the highest
    simplex      the dual simplex method, for small dense programs
    stage        one period's linear program
    passes       the backward pass makes cuts, and the forward pass finds trial points
    paths        the simulated paths of the forward pass
    certificate  the lower bound on the average cost
    policy       the cuts' greedy policy, and the control variate for any policy
    sweeps       the iteration that joins them
    simulation   the statistical upper bound: that policy's long-run cost
    bracketing   when to stop
"""
