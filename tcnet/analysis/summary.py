"""`analyze`: every analysis that applies to a model, and a note for each that does not."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np

from tcnet.analysis.bifurcation_diagram import Bifurcations, bifurcations
from tcnet.analysis.conductances import PARTS, InputConductances, input_conductances
from tcnet.analysis.current_clamp import FICurves, fi_curves
from tcnet.analysis.dynamics import Dynamics, ModelLike, NotApplicable, Span, as_model
from tcnet.analysis.equilibrium import Equilibrium, equilibria
from tcnet.analysis.excitability_type import Excitability, characteristic_currents, excitability
from tcnet.analysis.gating import Gate, gates
from tcnet.analysis.potentials import rest_in_volts
from tcnet.errors import DivergenceError
from tcnet.files import FIGURE_SIGN, Json, OutputFolder, PathLike, recognised, write_csv
from tcnet.model.meaning import Undecided
from tcnet.text import aligned
from tcnet.units import Value

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True, repr=False)
class Analysis:
    """What ``analyze`` found. A part that does not apply is None or empty. Print it to read it.

    Attributes
    ----------
    name : str
        The name of the model.
    excitability : Excitability or None
        The onset of firing, and the type of excitability.
    resting_potential_mV : float
        The voltage of the lowest stable equilibrium. It is NaN if there is none.
    notes : list of str
        Why a part is missing, and what else you should know.
    gates : dict
        Each ``Gate``, by name.
    conductances : InputConductances or None
        The conductance, split by time scale.
    equilibria : list of Equilibrium
        Those at the model's own current.
    bifurcations : Bifurcations or None
        The equilibria along the range of currents.
    fi_curves : FICurves or None
        The firing along that range.
    """

    name: str
    excitability: Excitability | None
    resting_potential_mV: float
    notes: list[str]
    gates: dict[str, Gate]
    conductances: InputConductances | None
    equilibria: list[Equilibrium]
    bifurcations: Bifurcations | None
    fi_curves: FICurves | None

    @property
    def headline(self) -> str:
        """The type of excitability and what it rests on, in one line."""
        if not (cell := self.excitability):
            return self.name
        unit = f" {cell.unit}".rstrip()
        words = (
            f"{self.name}: type {cell.type}, {cell.onset_pattern} from {cell.parameter} = "
            f"{cell.onset_current:.4g}{unit} at {cell.onset_rate_hz:.3g} Hz"
        )
        if cell.bistable_range:
            words += f", bistable up to {cell.bistable_range[1]:.4g}{unit}"
        return words

    def __repr__(self) -> str:
        return "\n".join([self.findings, *(f"Note: {note}" for note in self.notes)])

    @property
    def findings(self) -> str:
        """The headline, equilibria, bifurcations, conductances and gates, as text."""
        lines = [self.headline]
        if not math.isnan(self.resting_potential_mV):
            lines.append(f"Resting potential: {self.resting_potential_mV:.2f} mV")
        for point in self.equilibria:
            states = [f"{n} = {x:.4g} {point.units[n]}".strip() for n, x in point.state.items()]
            shown = ", ".join(states if len(states) <= 4 else [*states[:4], "..."])
            lines.append(f"Equilibrium: {point.kind} at {shown}")
        if diagram := self.bifurcations:
            for change in diagram.points:
                place = f"{diagram.parameter} = {change.value:.4g} {diagram.unit}".strip()
                lines.append(f"{change.kind.capitalize()} point at {place}")
        if (parts := self.conductances) and not math.isnan(parts.threshold_mV):
            values = ", ".join(f"{part} {parts.at_threshold(part) + 0.0:.3g}" for part in PARTS)
            place = f"{parts.threshold_mV:.1f} mV ({parts.unit})"
            lines.append(f"Input conductances at {place}: {values}")
        if self.gates:
            header = ["gate", "feedback", "timescale", "peak (mV)", "S (1/ms)", "per", "tau (ms)"]
            lines += ["", aligned([header, *map(_gate_row, self.gates.values())])]
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Json]:
        """Give the findings as plain data, as ``tcnet analyze --json`` prints them.

        Returns
        -------
        dict
            Text, numbers and lists. The curves of gates and conductances are left out. An undefined
            number is NaN.
        """
        cell, branches, curves = self.excitability, self.bifurcations, self.fi_curves
        stepped, parts = curves or branches, self.conductances
        firing = ["onset_current", "onset_rate_hz", "onset_pattern", "bistable_range"]
        firing += ["rest_lost_at", "rest_lost_by"]
        of_gate = ("feedback", "timescale", "peak_mV", "peak", "peak_tau_ms", "conductance")
        return {
            "model": self.name,
            "excitability": cell.type if cell else None,
            **{key: getattr(cell, key) if cell else None for key in firing},
            "current": stepped.parameter if stepped else None,
            "current_unit": stepped.unit if stepped else None,
            "resting_potential_mV": self.resting_potential_mV,
            "gates": {n: {key: getattr(g, key) for key in of_gate} for n, g in self.gates.items()},
            "input_conductances": _conductances_as_json(parts) if parts else None,
            "equilibria": [_equilibrium_as_json(point) for point in self.equilibria],
            "bifurcations": [
                {"kind": point.kind, "current": point.value, "frequency_hz": point.frequency_hz}
                for point in (branches.points if branches else ())
            ],
            "fi_curves": _fi_curves_as_json(curves) if curves else None,
            "notes": self.notes,
        }

    def write_tables(self, folder: PathLike) -> list[Path]:
        """Write ``gates.csv``, ``conductances.csv`` and ``fi_curves.csv``.

        Parameters
        ----------
        folder : str or path
            Where to write. The folder is made if it is not there.

        Returns
        -------
        list of pathlib.Path
            The files. One is left out if its analysis does not apply.

        Raises
        ------
        TcnetError
            If the folder has a file of such a name that tcnet did not make, or that was edited.
        """
        tables = {
            "gates.csv": _gate_columns(self.gates),
            "conductances.csv": _conductance_columns(self.conductances),
            "fi_curves.csv": _fi_columns(self.fi_curves),
        }
        tables = {name: columns for name, columns in tables.items() if columns}
        with analysis_folder(Path(folder)).replacing(tables) as scratch:
            for name, columns in tables.items():
                write_csv(scratch[name], list(columns), zip(*columns.values(), strict=True))
        return [Path(folder, name) for name in tables]


PAGE = "analysis.png"
# How each table begins. That tells which of them a release with no record wrote.
TABLE_SIGNS = {
    "gates.csv": rb"v_mV,(\w+)_inf,\1_tau_ms,\1_S_per_ms",
    "conductances.csv": rb"v_mV,instantaneous \(.*,ultraslow \(",
    "fi_curves.csv": rb".*,up_hz,up_pattern,down_hz,down_pattern",
}


def analysis_folder(folder: Path) -> OutputFolder:
    """The folder of an analysis's tables and its page."""

    def left_by_release() -> list[str]:
        found = (
            recognised(folder, {n: sign, PAGE: FIGURE_SIGN}) for n, sign in TABLE_SIGNS.items()
        )
        return [name for names in found for name in names]

    return OutputFolder(folder, "analysis", left_by_release=left_by_release)


def _conductances_as_json(parts: InputConductances) -> Json:
    return {
        "unit": parts.unit,
        "references": parts.references,
        "threshold_mV": parts.threshold_mV,
        **{part: parts.at_threshold(part) for part in PARTS},
    }


def _equilibrium_as_json(point: Equilibrium) -> Json:
    return {
        "kind": point.kind,
        "state": point.state,
        "units": point.units,
        "eigenvalues_per_ms": [[z.real, z.imag] for z in point.eigenvalues.tolist()],
    }


def _fi_curves_as_json(curves: FICurves) -> Json:
    return {
        "current": curves.currents.tolist(),
        "up_hz": curves.up.rate_hz.tolist(),
        "down_hz": curves.down.rate_hz.tolist(),
    }


_Columns = dict[str, Iterable[float | str]]


def _gate_columns(found: dict[str, Gate]) -> _Columns:
    columns: _Columns = {}
    for name, gate in found.items():
        columns |= {
            "v_mV": gate.v_mV,
            f"{name}_inf": gate.steady_state,
            f"{name}_tau_ms": gate.tau_ms,
            f"{name}_S_per_ms": gate.sensitivity,
        }
    return columns


def _conductance_columns(parts: InputConductances | None) -> _Columns:
    if not parts:
        return {}
    return {"v_mV": parts.v_mV, **{f"{p} ({parts.unit})": getattr(parts, p) for p in PARTS}}


def _fi_columns(curves: FICurves | None) -> _Columns:
    if not curves:
        return {}
    heading = f"{curves.parameter} ({curves.unit})" if curves.unit else curves.parameter
    return {
        heading: curves.currents,
        "up_hz": curves.up.rate_hz,
        "up_pattern": curves.up.pattern,
        "down_hz": curves.down.rate_hz,
        "down_pattern": curves.down.pattern,
    }


def _gate_row(gate: Gate) -> list[str]:
    def number(value: float) -> str:
        return "-" if math.isnan(value) else f"{value:.4g}"

    per = f"{gate.conductance_unit} of {gate.conductance}" if gate.conductance else "-"
    kind = [gate.feedback or "none", gate.timescale or "-"]
    return [
        gate.name,
        *kind,
        number(gate.peak_mV),
        number(gate.peak),
        per,
        number(gate.peak_tau_ms),
    ]


def analyze(model: ModelLike, currents: Span | None = None) -> Analysis:
    """Describe why a cell fires as it does, with its noise switched off.

    This runs every analysis that applies to the model: its gates, input conductances, equilibria,
    bifurcations, f-I curves and type of excitability. Each is also a function of
    ``tcnet.analysis``.

    Parameters
    ----------
    model : Model, str or path
        A model, or its name in the catalogue, or its file.
    currents : str or pair of quantities, optional
        The range of applied current to study, such as ``"0:20"``. A bare number in text takes the
        unit of the model file. By default a range around the onset of firing is chosen.

    Returns
    -------
    Analysis
        Print it for the findings. Its ``gates``, ``conductances``, ``equilibria``,
        ``bifurcations``, ``fi_curves`` and ``excitability`` hold the result of each analysis. A
        part that does not apply is None or empty, and ``notes`` says why.

    See Also
    --------
    tcnet.plots.plot_analysis : Draw the result.

    Examples
    --------
    >>> import tcnet
    >>> found = tcnet.analyze("lif")
    >>> found.excitability.type, round(found.resting_potential_mV)
    ('1', -70)
    """
    model, notes = as_model(model), list[str]()
    dynamics = Dynamics(model)

    def attempt(
        analysis: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result | None:
        try:
            return analysis(*args, **kwargs)
        except (NotApplicable, Undecided, DivergenceError) as reason:
            notes.append(str(reason))
            return None

    current = attempt(lambda: dynamics.current)
    if current and currents is not None:
        dynamics.span(current, currents)
    found = attempt(gates, model) or {}
    conductances = attempt(input_conductances, model) if found else None
    points = attempt(equilibria, model)
    if points == []:
        notes.append(f"No equilibrium of {model.name} was found at these values.")
    rest = attempt(rest_in_volts, model) if points and dynamics.potentials else None
    cell = branches = curves = None
    if current:
        cell = attempt(excitability, model, currents)
        span = _default_currents(dynamics, cell) if currents is None else currents
        branches = attempt(bifurcations, model, current, span)
        curves = attempt(fi_curves, model, span)
    notes += _caveats(found, cell, curves)
    rest_mV = math.nan if rest is None else rest * 1e3
    notes = list(dict.fromkeys(notes))
    return Analysis(
        model.name, cell, rest_mV, notes, found, conductances, points or [], branches, curves
    )


def _default_currents(dynamics: Dynamics, cell: Excitability | None) -> Span:
    """A round range that holds the model's own current, the onset and any bistable range."""
    unit, scale = dynamics.unit(dynamics.current), characteristic_currents(dynamics)[1]
    own, margin = dynamics.values[dynamics.current] / unit.scale, scale / unit.scale
    marks = [own, *((cell.bistable_range or [cell.onset_current]) if cell else ())]
    margin = max(margin, np.ptp(marks) / 2)
    low, high = min(marks) - margin / 2, max(marks) + 1.5 * margin
    step = 10 ** math.floor(math.log10((high - low) / 4))
    ends = math.floor(low / step) * step, math.ceil(high / step) * step
    return Value(ends[0] * unit.scale, unit), Value(ends[1] * unit.scale, unit)


def _caveats(
    found: dict[str, Gate], cell: Excitability | None, curves: FICurves | None
) -> list[str]:
    notes = [
        f"The time constant of {name} is negative at {volts[0]:g} mV, so it "
        "runs away from its steady state there. Check the signs of its rates."
        for name, gate in found.items()
        if (volts := gate.v_mV[np.isfinite(gate.tau_ms) & (gate.tau_ms < 0)]).size
    ]
    if cell and curves and cell.onset_current < curves.currents[0]:
        notes.append("Firing begins below the range of currents, and was followed down to there.")
    if curves and (lost := np.isnan(curves.up.rate_hz + curves.down.rate_hz)).any():
        where = ", ".join(f"{current:.4g}" for current in curves.currents[lost])
        notes.append(f"The simulation diverged at {curves.parameter} = {where} {curves.unit}.")
    return notes
