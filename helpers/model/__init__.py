"""A two-stage problem as arrays, and the readers that make them from PuLP models and SMPS files."""
