"""The published claims, each with the one check that decides it. See results_table.py."""
