"""Warnings for what is over within about a step, and that the tuned step cannot follow.

A variable that jumps at a spike is read by others as the mean of its values at both ends of the
step, which is too much if it decays sooner. An instantaneous gate can make an upstroke too steep.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from sympy import Symbol

from tcnet.engine.codegen.exponentials import MEMBRANE_VOLTS
from tcnet.errors import option, warn
from tcnet.model.equations.coupling import coupled_groups, growth_rate
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.model.equations.system import System
from tcnet.model.equations.unit_checks import VOLTAGE
from tcnet.units import Numbers

# With a step of this many time constants, the effect of a jump comes out 2 % too large.
_LONGEST_STEP = 0.5
# With more e-foldings than this in a step, the third-order correction can outweigh the step itself.
# v then falls back in mid-upstroke, and a spike comes late, counts twice or is lost.
_STEEPEST_UPSTROKE = 3

_Formula = Callable[[Mapping[str, Numbers]], list[np.ndarray]]


def warn_of_fast_decay(system: System, values: Mapping[str, Numbers], dt: float) -> None:
    """Warn if the tuned step is too long for a spike or for what it sets off, at these values."""
    for name, growth in _upstrokes(system).items():
        each = (growth({**values, "t": 0.0, name: v})[0] for v in MEMBRANE_VOLTS[::5])
        rate = max(np.max(rates, where=np.isfinite(rates), initial=0) for rates in each)
        if rate * dt > _STEEPEST_UPSTROKE:
            message = (
                f"The upstroke of {name} grows e-fold in {1e3 / rate:.2g} ms, and this step may "
                f"miss or misplace spikes. Use {option('dt', f'{2e3 / rate:.2g}ms')}."
            )
            warn(message)
    for name, decay in _decays(system).items():
        rate = np.max(decay(values)[0])
        if np.isfinite(rate) and rate * dt > _LONGEST_STEP * (1 + 1e-9):
            message = (
                f"{name} jumps at a spike and decays in {1e3 / rate:.2g} ms. This step makes its "
                f"effect too large. Use {option('dt', f'{250 / rate:.2g}ms')}."
            )
            warn(message)


@lru_cache(maxsize=128)
def _upstrokes(system: System) -> dict[str, _Formula]:
    """How fast each potential can run away. With a reset, the step shortens by itself there."""
    if not system.rearm:
        return {}
    model, known = symbolic(system), {*system.stored, *dict(system.parameters), "t", "dt"}
    potentials = (name for name in model.rates if system.dimensions[name] == VOLTAGE)
    slopes = {name: growth_rate(model, name) for name in potentials}
    return {
        name: numeric([slope])
        for name, slope in slopes.items()
        if name in names_of(slope) and names_of(slope) <= known
    }


@lru_cache(maxsize=128)
def _decays(system: System) -> dict[str, _Formula]:
    """How fast each variable decays that jumps at a spike, and that others read."""
    model = symbolic(system)
    jumping = model.effects([*system.resets, *(code for _, code in system.ports)], "")
    decays = {}
    for group in coupled_groups(model):
        # A group's own step follows the jump. Compartments only pass it on, and it stays.
        for name in (n for n in group if len(group) == 1 or system.dimensions[n] != VOLTAGE):
            readers = (rate for reader, rate in model.rates.items() if reader not in group)
            if name in jumping and name in names_of(*readers):
                decays[name] = -model.rates[name].diff(Symbol(name))
    known = {*system.stored, *dict(system.parameters)}
    return {name: numeric([rate]) for name, rate in decays.items() if names_of(rate) <= known}
