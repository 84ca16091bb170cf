"""The optimum under limits on long-run means.

`lagrangian` solves for one set of prices, `column_generation` finds the prices, and `solution`
holds the result. They call the ordinary solver and evaluator.
"""
