"""How far tcnet may be from each reference. Every bound follows from the step and the order.

A trace is judged by its worst sample. Only samples next to a reset or an arriving spike are left
out, and for one of the bounds those on an `INSTANT_UPSTROKE`.
"""

from itertools import zip_longest

import numpy as np
from engine.differential import by_brian2, by_scipy, by_tcnet
from engine.differential.cases import DURATION, SAMPLING, TIMES

DEFAULT_STEP, BRIAN_STEP = 25e-6, 10e-6
REFINEMENT = 8
FINE_STEP = DEFAULT_STEP / REFINEMENT
# No generated solution is smoother than this, so an error of (dt/this)**order needs no more proof.
SMOOTH = 1e-3
# A spike this near the end may fall on either side of it.
MARGIN = 0.3e-3
# Single precision rounds each step by 6e-8, and the generator's rates reach 1e3 a step.
ROUNDING = 6e-8 * 1e3 * np.sqrt(DURATION / DEFAULT_STEP)
# A spike arrives on a whole step, and what is much faster than a step jumps along with its cause.
# This is the same at every step, so that a shorter one is judged on the same samples.
NEAR = DEFAULT_STEP
# A known limit: an instantaneous sodium gate takes v to its peak within this time, and the default
# step holds such growth back. Samples on that upstroke need not be near, but they must converge.
INSTANT_UPSTROKE = 2 * DEFAULT_STEP


def jumps(case, result, cell):
    """The times at which a cell's variables jump: a list for its resets, and one for each input.

    An action potential is no jump, and nor is the end of a refractory period.
    """
    population, number = cell
    model = case.populations[population].cell
    found = [result.spikes[cell]] if model.reset else []
    for link in case.projections:
        if link.target != population or not (link.synapse or model).on_spike:
            continue
        is_given = isinstance(link.source, list)
        for (pre, post), delay in zip(link.pairs, link.delays, strict=True):
            if post == number:
                sent = link.source[pre] if is_given else result.spikes[link.source, pre]
                found.append(np.add(sent, delay))
    return found


def away_from(ours, theirs, near=NEAR):
    """Which samples are not near any of the events, whose times two results give.

    Between its two times of a jump, they differ by all of it. That is for the spikes to judge.
    """
    is_away = np.ones(len(TIMES), bool)
    for times in zip_longest(ours, theirs, fillvalue=DURATION):
        is_away &= (min(times) - near > TIMES) | (max(times) + near < TIMES)
    return is_away


def away_from_jumps(case, found, right, cell):
    is_away = np.ones(len(TIMES), bool)
    for ours, theirs in zip(jumps(case, found, cell), jumps(case, right, cell), strict=True):
        is_away &= away_from(ours, theirs)
    return is_away


def size_of(trace):
    return max(np.ptp(trace), 1e-2 * np.abs(trace).max(), 1e-300)


def trace_errors(case, found, right, *, without_upstrokes=False):
    """Each trace's largest error away from jumps, as a share of its range."""
    judged = {cell: away_from_jumps(case, found, right, cell) for cell in right.spikes}
    for cell in judged:
        if without_upstrokes and case.populations[cell[0]].cell.has_instant_upstroke:
            judged[cell] &= away_from(found.spikes[cell], right.spikes[cell], INSTANT_UPSTROKE)
    return {
        key: np.abs(found.traces[key] - trace)[judged[key[:2]]].max() / size_of(trace)
        for key, trace in right.traces.items()
    }


def spike_error(found, right):
    """As a share of the run, and 1 if a spike is missing."""
    count = min(len(found), len(right))
    if any(time < DURATION - MARGIN for time in (*found[count:], *right[count:])):
        return 1.0
    return np.abs(found[:count] - right[:count]).max(initial=0) / DURATION


def worst_error(case, found, right, *, without_upstrokes=False):
    """The largest error of a train or a trace, and where it is. A NaN is the largest of all."""
    errors = {key: spike_error(found.spikes[key], x) for key, x in right.spikes.items()}
    errors |= trace_errors(case, found, right, without_upstrokes=without_upstrokes)
    return max((np.nan_to_num(error, nan=np.inf), str(key)) for key, error in errors.items())


def scipy_fault(case, coarse, fine):
    """What is wrong, if a case is not near SciPy at the default step, or does not converge.

    A step 8 times shorter divides the error by 8**order. Half an order less is asked, which
    still tells second order from first, and first from a wrong limit.
    """
    right = by_scipy.solve(case, coarse.spikes, DEFAULT_STEP)
    error, where = worst_error(case, coarse, right, without_upstrokes=True)
    bound = (DEFAULT_STEP / case.time_scale) ** case.order
    if error > bound:
        return f"{where} is off by {error:.2g} at the default step, over {bound:.2g}"
    error, _ = worst_error(case, coarse, right)
    if any(isinstance(link.source, int) for link in case.projections):
        right = by_scipy.solve(case, fine.spikes, FINE_STEP)
    left, where = worst_error(case, fine, right)
    due = max(error / REFINEMENT ** (case.order - 0.5), (FINE_STEP / SMOOTH) ** case.order)
    if left > due:
        return f"{where} goes from {error:.2g} to {left:.2g}, over {due:.2g}"
    return ""


def against_scipy(cases, *, also_single=False):
    """What is wrong with each case that has a fault, by its name."""
    coarse, fine = by_tcnet.solve(cases, DEFAULT_STEP), by_tcnet.solve(cases, FINE_STEP)
    single = by_tcnet.solve(cases, DEFAULT_STEP, precision="single") if also_single else coarse
    faults = {}
    for k, case in enumerate(cases):
        drift, where = worst_error(case, single[k], coarse[k])
        if fault := scipy_fault(case, coarse[k], fine[k]):
            faults[case.name] = fault
        elif drift > ROUNDING:
            faults[case.name] = f"{where} moves by {drift:.2g} in single precision"
    return faults


def brian2_fault(case, found, step):
    """What is wrong, if a case is further from Brian2 than Brian2's own step explains.

    Brian2 moves a spike, an arrival and the end of a refractory period to a whole step. So each
    interval may be two steps off, and the cell may pass that on or magnify it. Copies whose drive
    differs by as much, two steps in a 2 ms interval, show how far.
    """
    change = 2 * step / 2e-3
    right, *nearby = by_brian2.solve(case, step, [1, 1 - change, 1 + change])
    for cell, times in right.spikes.items():
        spread = max(spike_error(other.spikes[cell], times) for other in nearby)
        bound = spread + 2 * step * max(1, len(times)) / DURATION
        if not (error := spike_error(found.spikes[cell], times)) <= bound:
            return f"the spikes of {cell} are off by {error:.2g}, over {bound:.2g}"
    for key, trace in right.traces.items():
        cell, size = key[:2], size_of(trace)
        # Each sample has a bound of its own, so that a sensitive stretch excuses no other.
        spread = np.max([np.abs(other.traces[key] - trace) for other in nearby], axis=0)
        lag = 2 * step * len(right.spikes[cell])
        bounds = (spread + lag * _slopes(trace)) / size + 2 * step / SMOOTH
        errors = np.abs(found.traces[key] - trace) / size
        is_off = ~(errors <= bounds) & away_from_jumps(case, found, right, cell)
        if is_off.any():
            k = is_off.argmax()
            return f"{key} is off by {errors[k]:.2g} at {TIMES[k]:.4f} s, over {bounds[k]:.2g}"
    return ""


def _slopes(trace):
    """The size of the slope at each sample, on the gentler side: a jump is no slope."""
    steps = np.pad(np.abs(np.diff(trace)), 1, mode="edge")
    return np.minimum(steps[:-1], steps[1:]) / SAMPLING


def against_brian2(cases, path):
    """What is wrong with each case that has a fault, by its name.

    Brian2's rounding can put a spike after an arrival that it should precede. A case that is off
    is therefore solved again by both at a fifth of the step, within a fifth of the bounds.
    """
    suspects, faults = {case.name for case in cases if case.suits_brian2}, {}
    for step in BRIAN_STEP, BRIAN_STEP / 5:
        if not suspects:
            break
        # All cases run again, since fewer would need a build of their own.
        results = zip(cases, by_tcnet.solve(cases, step, path), strict=True)
        judged = {
            c.name: brian2_fault(c, found, step) for c, found in results if c.name in suspects
        }
        faults = {name: fault for name, fault in judged.items() if fault}
        suspects = set(faults)
    return faults
