"""The scores of all points side by side, as arrays, a CSV file and an xarray Dataset."""

import json
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tcnet.files import PathLike, write_csv
from tcnet.sweeps.columns import DRIVEN, LOW, RATE, Column
from tcnet.sweeps.filling import completed_scores
from tcnet.sweeps.parameter_space import INPUT_SEED, PARAMETER_SET, SAMPLE
from tcnet.sweeps.scoring import DIVERGED, DRIVEN_MEASURES
from tcnet.sweeps.storage import FORMAT, Store

if TYPE_CHECKING:
    import xarray

STATUSES = ("ok", "diverged", "pending")
IS_OK, IS_DIVERGED, IS_PENDING = range(3)
OVER_INPUT_SEEDS = {
    "_driven_mean": ": mean over input seeds",
    "_driven_mean_low": ": low end over input seeds",
    "_driven_mean_high": ": high end over input seeds",
}


@dataclass(frozen=True, eq=False)
class Table:
    """Each score and the status, by point number, and why each diverged point did."""

    store: Store
    scores: dict[str, np.ndarray]
    status: np.ndarray
    reasons: dict[int, str]

    @classmethod
    def read(cls, store: Store) -> "Table":
        """Gather the scores, working out in memory any that an interrupted sweep did not save."""
        plan = store.plan
        scores = {name: np.full(plan.space.size, np.nan) for name in store.scoring.names}
        status = np.full(plan.space.size, IS_PENDING, "i1")
        reasons: dict[int, str] = {}
        for number in sorted(store.chunk_files()):
            if found := completed_scores(store, number, store.read_scores(number)):
                points = plan.points(number)
                place = slice(points.start, points.stop)
                for name, values in scores.items():
                    values[place] = found.get(name, np.nan)
                # A point still waits for its control if it lacks a score.
                usual = IS_PENDING if store.scoring.lacking(found) else IS_OK
                status[place] = [IS_DIVERGED if why else usual for why in found[DIVERGED]]
                reasons |= {
                    p: str(why) for p, why in zip(points, found[DIVERGED], strict=True) if why
                }
        if plan.space.repeats > 1:
            for name in store.scoring.driven:
                scores |= _over_input_seeds(name, scores, plan.space.repeats)
        return cls(store, scores, status, reasons)

    @property
    def columns(self) -> list[Column]:
        """What is mapped: the driven scores, the other measures, and then the rate."""
        columns = [self.store.scoring.column(name) for name in (*self.store.scoring.measures, RATE)]
        return sorted(
            columns, key=lambda each: (each.suffix != DRIVEN, each.name != DRIVEN_MEASURES[0])
        )

    @property
    def tabulated(self) -> list[Column]:
        """What the table holds: the rate, the measures, and the details of each driven score."""
        scoring = self.store.scoring
        pooled = [
            Column(
                name + suffix,
                self.store.scoring.column(name + DRIVEN).label + words,
                "",
                "agreement",
            )
            for name in (scoring.driven if self.store.plan.space.repeats > 1 else ())
            for suffix, words in OVER_INPUT_SEEDS.items()
        ]
        return [*map(scoring.column, (RATE, *scoring.tabulated)), *pooled]

    def write_csv(self, path: PathLike) -> None:
        """A row for each point, with parameters in the units that the last column names."""
        plan, space = self.store.plan, self.store.plan.space
        columns = self.tabulated
        followed, labels = self._followed(), self._labels()
        named = [(axis.name, axis.unit) for axis in space.axes]
        named += [(title, unit) for title, (_, unit) in followed.items()]
        named += [(each.name, each.unit) for each in columns]
        units = "; ".join(f"{name} in {unit}" for name, unit in named if unit)

        def row(point: int) -> dict[str, object]:
            positions = space.positions(point)
            cells: dict[str, object] = {}
            if space.has_sets:
                number = cells[self._title(PARAMETER_SET)] = positions[PARAMETER_SET]
                cells |= {title: texts[number] for title, texts in labels.items()}
            values = {axis.name: axis.values[positions[axis.dimension]] for axis in space.axes}
            values |= {title: numbers[point] for title, (numbers, _) in followed.items()}
            # A Decimal keeps every digit, which `simulate` needs to repeat the point.
            cells |= {name: Decimal(f"{value:.15g}") for name, value in values.items()}
            own: dict[str, object] = {}
            if space.repeats > 1:
                own[INPUT_SEED] = space.input_seed(point)
            own |= {each.name: each.shown(float(self.scores[each.name][point])) for each in columns}
            own |= {"status": STATUSES[self.status[point]], "point": point}
            own |= {"model": plan.name, "units": units}
            return cells | {self._title(name): item for name, item in own.items()}

        write_csv(path, list(row(0)), (row(point).values() for point in range(space.size)))

    def to_dataset(self) -> "xarray.Dataset":
        import xarray

        plan, space, scoring = self.store.plan, self.store.plan.space, self.store.scoring

        def gridded(values: np.ndarray, **attributes: object) -> tuple[object, ...]:
            return tuple(space.sizes), values.reshape(space.shape).copy(), attributes

        coordinates: dict[str, object] = {
            axis.name: (axis.dimension, axis.values.copy(), {"units": axis.unit or "1"})
            for axis in space.axes
        }
        for name, first in (SAMPLE, 0), (PARAMETER_SET, 0), (INPUT_SEED, space.first_input_seed):
            if name in space.sizes and name not in coordinates:
                coordinates[name] = first + np.arange(space.sizes[name])
        for title, texts in self._labels().items():
            coordinates[title] = PARAMETER_SET, texts
        for title, (values, unit) in self._followed().items():
            coordinates[title] = gridded(values, units=unit or "1")
        coordinates[self._title("point")] = gridded(np.arange(space.size))
        variables = {
            self._title(each.name): gridded(
                self.scores[each.name],
                long_name=each.label,
                units=each.unit or "1",
                **({"categories": list(each.categories)} if each.categories else {}),
            )
            for each in self.tabulated
        }
        variables[self._title("status")] = gridded(np.array(STATUSES)[self.status])
        # Text and numbers only, so that `to_netcdf` can write them.
        attributes = {
            key: item for key, item in plan.simulation.items() if isinstance(item, str)
        } | {
            "parameters": json.dumps(plan.simulation["parameters"]),
            "trials": plan.trials,
            "seed": plan.seed,
            "first_input_seed": space.first_input_seed,
            "population": scoring.population,
            "window": f"{scoring.start:g} s to {scoring.stop:g} s",
            "settings": json.dumps(scoring.settings),
            "versions": json.dumps(self.store.versions),
            "format": FORMAT,
        }
        if space.followers.rules:
            attributes["rules"] = json.dumps(space.followers.rules)
        return xarray.Dataset(variables, coordinates, attributes)

    def _followed(self) -> dict[str, tuple[np.ndarray, str]]:
        """The values and the unit of each follower. One that is also varied has both columns."""
        space = self.store.plan.space
        varied = {axis.name for axis in space.axes}
        return {
            f"{name}_used" if name in varied else name: (
                values,
                space.followers.values[name].unit.text,
            )
            for name, values in space.followed(range(space.size)).items()
        }

    def _labels(self) -> dict[str, list[str]]:
        """The columns that name the parameter sets, under titles that are not the table's own."""
        own = {PARAMETER_SET, SAMPLE, INPUT_SEED, "status", "point", "model", "units", *self.scores}
        labels = self.store.plan.space.labels
        return {f"{title}_label" if title in own else title: labels[title] for title in labels}

    def _title(self, name: str) -> str:
        """A column's name, which gives way to a parameter's: a model may have its own `gamma`."""
        return self._title(f"{name}_") if name in self._parameters else name

    @cached_property
    def _parameters(self) -> set[str]:
        space = self.store.plan.space
        return {axis.name for axis in space.axes} | space.followers.rules.keys()


def _over_input_seeds(
    name: str, scores: dict[str, np.ndarray], repeats: int
) -> dict[str, np.ndarray]:
    """The mean driven score over the repeats of each point, with its 95 % interval.

    The scatter between repeats holds the error over trials too. With few repeats it can be small
    by luck, so the interval is never narrower than that error alone makes it.
    """
    from scipy.special import stdtrit

    driven, low = (
        np.ma.masked_invalid(scores[name + suffix].reshape(-1, repeats)) for suffix in (DRIVEN, LOW)
    )
    count, mean = driven.count(axis=1), driven.mean(axis=1).filled(np.nan)
    between = stdtrit(count - 1, 0.975) * np.sqrt(driven.var(axis=1, ddof=1).filled(np.nan))
    within = np.sqrt(((driven - low) ** 2).mean(axis=1).filled(0))
    reach = np.maximum(between, within) / np.sqrt(np.maximum(count, 1))
    pooled = mean, mean - reach, np.minimum(mean + reach, 1)
    return {
        name + suffix: np.repeat(values, repeats)
        for suffix, values in zip(OVER_INPUT_SEEDS, pooled, strict=True)
    }
