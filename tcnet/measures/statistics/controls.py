"""Finding the control of some trials: named by the user, or part of their run."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tcnet.errors import TcnetError, either, option, warn
from tcnet.measures.trials import Trains, Trials, as_list, as_trials
from tcnet.windows import Window, read_window, span, tell_if_part_of_a_shift

if TYPE_CHECKING:
    import neo


# Beyond this ratio of their rates, the trials and the control differ by more than shared input.
_RATE_RATIO = 1.5


class Control(NamedTuple):
    """A control's trials. If it is paired, trial k has the start and the noise of control k."""

    trials: Trials
    is_paired: bool

    def ways_to_swap(self, scored: Trials) -> int:
        """How many ways there are to exchange these trials with the scored ones."""
        count = len(self.trials)
        return 2**count if self.is_paired else math.comb(count + len(scored), count)


def how_to_add_a_control() -> str:
    return either(
        command_line="Simulate with --control and save the run as .npz. For a recording, name "
        "trials with a different stimulus on each: --control FILE or --control-window START:STOP.",
        python="Simulate with control=True. For a recording, name trials with a different "
        "stimulus on each: control=trains or control_window=(start, stop).",
    )


def with_control(
    spiketrains: Trains, window: Window, control: Trains | bool | None, control_window: Window
) -> tuple[Trials, Control | None]:
    """The trials, and their control if they have one."""
    trains = as_list(spiketrains)
    trials = as_trials(trains, window)
    controls = control_trains(spiketrains, control, control_window)
    if controls is None:
        return trials, None
    return trials, _as_control(controls, trains, trials, control_window)


def control_trains(
    spiketrains: Trains, control: Trains | bool | None = None, control_window: Window = None
) -> list["neo.SpikeTrain"] | None:
    """The spike trains that serve as the control, or None."""
    if control is False and control_window is not None:
        raise TcnetError("control=False leaves out the control. Drop it, or control_window.")
    if control is False:
        return None
    if control is not None and control is not True:
        return as_list(control)
    if control_window is not None:
        return as_list(spiketrains)
    if (own := getattr(spiketrains, "control", None)) is not None:
        return as_list(own)
    found = list(map(_own_control, as_list(spiketrains)))
    if found and all(train is not None for train in found):
        return found
    if control:
        raise TcnetError(f"These trials have no control. {how_to_add_a_control()}")
    return None


def _as_control(
    controls: list["neo.SpikeTrain"],
    trains: list["neo.SpikeTrain"],
    trials: Trials,
    control_window: Window,
) -> Control:
    """The control in a window as long as that of the `trials`, which were made from `trains`."""
    start, stop = read_window(control_window) or (trials.start, trials.start + trials.duration)
    if not math.isclose(stop - start, trials.duration, abs_tol=trials.tolerance):
        raise TcnetError(
            f"The control's window, {span(start, stop)}, must be as long as the one that is "
            f"scored, {span(trials.start, trials.start + trials.duration)}, since measures depend "
            f"on the duration. Set both {option('window')} and {option('control_window')}."
        )
    if len(controls) < 2:
        raise TcnetError(f"A control needs at least 2 trials; got {len(controls)}.")
    found = as_trials(controls, (f"{start!r} s", f"{stop!r} s"), is_whole=True)
    is_paired = len(controls) == len(trains) and all(
        _annotation(control, "is_control")
        and _annotation(control, "trial") == _annotation(train, "trial")
        for train, control in zip(trains, controls, strict=True)
    )
    if not is_paired and _repeats_trials(found, trials):
        raise TcnetError(
            "The control holds spikes that are also scored. Give it other trials, or a window "
            "apart from the scored one."
        )
    if shifted_over := _annotation(controls[0], "shifted_over_s"):
        tell_if_part_of_a_shift((start, stop), shifted_over)
    if _annotation(controls[0], "window_inferred") and _ends_early(found):
        warn(
            f"The control has no spike after {found.start + found.times.max(initial=0):.4g} s, and "
            f"its window ends at {stop:.4g} s. Choose windows that were recorded."
        )
    _tell_if_rates_differ(trials, found)
    return Control(found, is_paired)


def _tell_if_rates_differ(trials: Trials, control: Trials) -> None:
    rates = [len(each.times) / (len(each) * each.duration) for each in (trials, control)]
    # With few spikes, chance alone gives such a ratio.
    error = math.sqrt(sum(rates) / (min(len(trials), len(control)) * trials.duration))
    if max(rates) > max(_RATE_RATIO * min(rates), min(rates) + 3 * error):
        warn(
            f"The trials fire at {rates[0]:.3g} Hz and the control at {rates[1]:.3g} Hz. The rate "
            "moves most measures, so it is part of their driven scores."
        )


def tell_if_simulated(trains: list["neo.SpikeTrain"]) -> None:
    """Say what the scores of simulated trials include, when there is no control to take it out."""
    if all(_annotation(train, "simulated") for train in trains):
        warn(
            "Simulated trials share their starting state, and these scores count that as "
            f"reliability: simulate with {option('control', True)} to see what the input drives."
            + either(command_line="", python=" A cut or copied train loses its control.")
        )


def tell_if_noiseless(trains: list["neo.SpikeTrain"], trials: Trials) -> None:
    if trials.times.size and trials.are_identical and _annotation(trains[0], "simulated"):
        warn("These simulated trials are all identical. Add noise to test their reliability.")


def _ends_early(trials: Trials) -> bool:
    """Whether the silence at the end is longer than chance or a pause would make it."""
    pooled = trials.pooled
    silence = trials.duration - pooled.max(initial=0)
    return bool(silence > max(3 * np.diff(pooled).max(initial=0), 0.05 * trials.duration))


def _own_control(train: "neo.SpikeTrain") -> "neo.SpikeTrain | None":
    """The control of a train that is still the very one that its run holds."""
    segment = getattr(train, "segment", None)
    control = getattr(getattr(segment, "block", None), "control", None)
    trial = getattr(train, "annotations", {}).get("trial")
    if control is None or segment is None or trial is None:
        return None
    if trial not in range(len(control.segments)):
        return None
    pairs = zip(segment.spiketrains, control.segments[trial].spiketrains, strict=False)
    return next((other for own, other in pairs if own is train), None)


def _repeats_trials(control: Trials, trials: Trials) -> bool:
    """Whether most of a control's trials are scored ones, where their two windows overlap."""
    start = max(control.start, trials.start)
    stop = min(control.start, trials.start) + trials.duration

    def in_overlap(each: Trials) -> list[bytes]:
        trains = (np.round(each[k] + each.start, 7) for k in range(len(each)))
        return [part.tobytes() for t in trains if len(part := t[(t >= start) & (t < stop)])]

    own, scored = in_overlap(control), set(in_overlap(trials))
    return 2 * sum(train in scored for train in own) > max(len(own), 2)


def _annotation(train: "neo.SpikeTrain", name: str) -> float | None:
    return getattr(train, "annotations", {}).get(name)
