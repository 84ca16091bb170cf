"""The model's equations. Begin with `step`, which plays one period.

step              one period: physics, then costs
physics           the plant, its parameters and its limits
costs             a period's dispatch, and what it costs
merit_order       where each source stands in that dispatch
parameters        from a scenario to the step's parameters
convex_cost       the cost's tangent planes
linear_program    many periods of known weather, as one linear program over the cost's linear pieces
weather           the chains as tables, and the expectation over them
reference_prices  sums of money that heuristics measure by
"""
