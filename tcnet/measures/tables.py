"""Results by the name of their measure, printed as a table."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol, TypeVar

from tcnet.errors import unknown
from tcnet.text import aligned


class _Explained(Protocol):
    @property
    def reason(self) -> str | None: ...


Row = TypeVar("Row", bound=_Explained)


@dataclass(frozen=True, repr=False)
class ByMeasure(Mapping[str, Row]):
    """Results by the name of their measure."""

    measures: Mapping[str, Row]

    def __getitem__(self, name: str) -> Row:
        if name not in self.measures:
            raise KeyError(str(unknown("computed measure", str(name), self.measures)))
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def table(self) -> list[list[str]]:
        """A header and one row a measure, as text."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        """A line for each reason, with the measures that it holds for."""
        reasons: dict[str, list[str]] = {}
        for name, row in self.items():
            reasons.setdefault(row.reason or "", []).append(name)
        return [f"{', '.join(names)}: {reason}." for reason, names in reasons.items() if reason]

    def __repr__(self) -> str:
        return "\n".join([aligned(self.table()), *self._notes()])


def number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.3f}"


def interval(ci: tuple[float, float]) -> str:
    return "-" if math.isnan(ci[0]) else f"{ci[0]:.3f} to {ci[1]:.3f}"


def titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
