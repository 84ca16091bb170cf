"""The exact evaluation of a policy's Markov chain on the lattice.

A policy is only a function of a batch of observations here. It gives an action for each, or each
action's probability. `exact_dp.scoring` turns users' policies into such functions.

*Exact* means the same for both kinds: no sampling enters the figure, the chain's recurrent classes
have been found, and the distribution over states has been solved for or iterated to its limit.

    asking        put states to a policy; `action_cache` keeps its answers
    chain         the policy's transitions, and the states that it can reach
    long_run      the limit, by direct solves or by iterating to a `steady_state`
    exact         a policy's episodes and long run, which `charging` turns into a regret
    values        its discounted or relative values, and `distribution` its long-run states
"""
