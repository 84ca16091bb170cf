"""The report of a comparison, and the tables, plots and pages that every report is made of."""
