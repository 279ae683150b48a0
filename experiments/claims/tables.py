"""Reading the tables that the experiments have written."""

import csv
from pathlib import Path

import numpy as np


def table(name, **where):
    """The rows of results/NAME.csv that have the given values, with numbers as floats."""

    def cell(text):
        try:
            return float(text or "nan")
        except ValueError:
            return text

    with Path(f"results/{name}.csv").open(encoding="utf-8") as file:
        rows = [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(file)]
    return [row for row in rows if all(row[key] == value for key, value in where.items())]


def column(rows, name):
    return np.array([row[name] for row in rows])


def between(values, digits=2):
    low, high = (f"{value:.{digits}f}" for value in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"
