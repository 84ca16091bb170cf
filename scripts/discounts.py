"""Print the long-run regret of the policy that is optimal for each of several discounts."""

import argparse

import exact_dp

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("grids", nargs="+")
parser.add_argument("--discount", type=float, action="append", help="repeatable")
arguments = parser.parse_args()

for grid in arguments.grids:
    long_run = exact_dp.solve(grid)
    for discount in arguments.discount or (0.99, 0.995, 0.998, 0.999):
        policy = exact_dp.solve(grid, discount=discount).policy
        score = exact_dp.score(policy, long_run)
        low, high = score.regret_ci95 or (0, 0)
        print(
            f"{grid}, {discount}: ${score.regret_usd_per_day:,.0f} a day, {score.method}, "
            f"between {low:,.0f} and {high:,.0f}",
            flush=True,
        )
