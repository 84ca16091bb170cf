"""What commands print and write: tables, JSON, CSV, plots and pages."""
