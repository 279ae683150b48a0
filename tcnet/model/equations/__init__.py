"""The equation language: its parsing, its units, and its SymPy form."""
