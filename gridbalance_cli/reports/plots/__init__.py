"""The plots of the commands, a module for each. `exact_dp.reports.plots` has their style."""
