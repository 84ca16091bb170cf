"""One trainer for every algorithm.

plans       a run's typed description, from its arguments and `recipes`
learner     the protocol that an algorithm fills: `assisted` and `plain` do
loop        the one loop, with its curve, its log and its `checkpoint`
export      the stored agent, and the check that it acts as its learner does
runs        a run's folder, and `seeds` for several
"""
