"""The continuous model's optimum, by stochastic dual dynamic programming (SDDP).

A *node* is a period and a weather state. At each node the value function is convex in the plant's
state, so the maximum of some planes bounds it from below. Each plane touches it at an *anchor*.

    planes       store the planes, and find the highest
    simplex      the dual simplex method, for programs of one small shape
    stage        one period's linear program
    passes       the backward pass makes planes, and the forward pass finds anchors
    paths        the simulated paths of the forward pass
    certificate  the lower bound on the average cost
    policy       the planes' greedy policy, and the control variate for any policy
    rounds       the iteration that joins them
    bracketing   when to stop, and the simulation that gives the upper figure
"""
