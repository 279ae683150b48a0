"""What a sweep hands its user: the table, the figure and the report."""
