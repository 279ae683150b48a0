"""Rasters: the count of spikes in each bin of each trial."""

import math

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import MAX_SPIKES, check_limit, check_trials
from tcnet.io.choices import UnsettledError
from tcnet.io.file_format import Request, Spikes
from tcnet.io.sampled.kinds import TimeAxis
from tcnet.units import parse_unit


def spikes_in_raster(counts: ndarray, axis: TimeAxis | None, request: Request) -> Spikes:
    """A trial for each row. A spike is at the start of its bin, and several share it evenly."""
    start, width = clock_in_seconds(axis, request, is_raster=True)
    check_trials(len(counts))
    check_limit(int(np.nansum(counts)), MAX_SPIKES, "spikes")
    trains: list[ndarray] = []
    windows = []
    for row in counts:
        known = np.flatnonzero(~np.isnan(row))
        if not len(known) or len(known) <= known[-1] - known[0]:
            raise TcnetError(
                f"Trial {len(trains)} of this raster is empty or has empty bins. Write 0 where "
                "there was no spike, or remove the trial if it was not recorded."
            )
        fired = np.flatnonzero(row > 0)
        sizes = row[fired].astype(int)
        within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        trains.append(start + width * (np.repeat(fired, sizes) + within / np.repeat(sizes, sizes)))
        edges = start + width * known[0], start + width * (known[-1] + 1)
        windows.append((round(edges[0], 12), round(edges[1], 12)))
    if np.nanmax(counts) > 1:
        warn(
            f"Some bins hold several spikes, which were spread evenly over their {1e3 * width:g} "
            "ms. Scores on a shorter time scale than that say nothing of the cell."
        )
    return Spikes(
        trains,
        parse_unit("s"),
        f"a raster of {counts.shape[1]} bins of {1e3 * width:g} ms",
        windows=windows,
        obeyed=["bin", "rate", "unit"],
        are_named_spikes=True,
    )


def clock_in_seconds(
    axis: TimeAxis | None, request: Request, is_raster: bool
) -> tuple[float, float]:
    """The time of the first bin or sample, and the step to the next."""
    given = request.bin or (request.rate and 1 / request.rate)
    # An axis of 0, 1, 2 may only number the samples.
    if axis and axis.step == 1 and axis.start in (0, 1) and not axis.unit:
        axis = axis if request.unit and not given else None
    if axis is None:
        if not given:
            raise _no_step_error(is_raster)
        return 0.0, given
    unit = axis.unit or request.unit
    if unit is None and not given:
        raise _no_unit_error(axis, is_raster)
    scale = unit.scale if unit else (given or 0.0) / axis.step
    is_plausible = axis.step == 1 or any(
        math.isclose(scale, s, rel_tol=1e-3) for s in (1, 1e-3, 1e-6)
    )
    if given and not (
        math.isclose(given, axis.step * scale, rel_tol=1e-3) and (unit or is_plausible)
    ):
        raise TcnetError(
            f"Its time axis has steps of {f'{axis.step:g} {unit.text}' if unit else axis.step}, "
            f"which is not the {1e3 * given:g} ms that was given. Leave out "
            f"{option('bin' if request.bin else 'rate')}."
        )
    return float(f"{axis.start * scale:.12g}"), float(f"{axis.step * scale:.12g}")


def _no_step_error(is_raster: bool) -> UnsettledError:
    if is_raster:
        keyword, example = "bin", "1ms"
        what = "counts of spikes, like a binned raster, and does not say how wide a bin is"
    else:
        keyword, example = "rate", "10kHz"
        what = "a sampled voltage trace, not spike times, and does not say its sampling rate"
    return UnsettledError(
        f"This holds {what}. Give that with {option(keyword)}, as in {option(keyword, example)}.",
        **{keyword: example},
    )


def _no_unit_error(axis: TimeAxis, is_raster: bool) -> UnsettledError:
    what, keyword = ("a binned raster", "bin") if is_raster else ("a sampled voltage trace", "rate")
    is_likely_seconds = axis.step < (0.1 if is_raster else 0.01)
    return UnsettledError(
        f"This holds {what}, whose time axis has steps of {axis.step:g} in no stated unit. Pass "
        f"{option('unit', 'ms')} or {option('unit', 's')}, or give {option(keyword)}.",
        unit="s" if is_likely_seconds else "ms",
    )
