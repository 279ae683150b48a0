"""A case as plain Brian2 objects, on the NumPy target. Nothing here is tcnet's."""

import brian2
import numpy as np
from engine.differential.cases import DURATION, SAMPLING, Result, quantity, renamed


def solve(case, dt, factors):
    """A result for each of the `factors` on the cells' drive. The copies run side by side."""
    clock, copies = brian2.Clock(dt * brian2.second), len(factors)
    groups, monitors, objects = [], [], []
    for number, population in enumerate(case.populations):
        cell = population.cell
        inputs = [f"I_{k}" for k, link in enumerate(case.projections) if link.target == number]
        lines = [cell.equations(), "gain : 1 (constant)", *(f"{name} : amp" for name in inputs)]
        lines.append(f"I_input = {' + '.join(inputs) or '0*amp'} : amp")
        group = brian2.NeuronGroup(
            copies * len(population.gains),
            "\n".join(lines),
            "rk2",
            threshold=cell.threshold,
            reset=cell.reset or None,
            refractory=cell.refractory or False,
            clock=clock,
            namespace=_values(cell.parameters),
        )
        group.set_states(
            _values(cell.start) | {"gain": np.outer(factors, population.gains).ravel()}
        )
        groups.append(group)
        traces = brian2.StateMonitor(group, list(cell.start), True, dt=SAMPLING * brian2.second)
        monitors.append((brian2.SpikeMonitor(group), traces))
    for number in range(len(case.projections)):
        objects += _projection(case, number, groups, clock, copies)
    brian2.Network(groups, monitors, objects).run(DURATION * brian2.second, namespace={})
    results = [Result() for _ in factors]
    for number, (spikes, traces) in enumerate(monitors):
        for index, train in spikes.spike_trains().items():
            copy, cell = divmod(index, len(case.populations[number].gains))
            results[copy].spikes[number, cell] = np.asarray(train)
            for name in case.populations[number].cell.start:
                results[copy].traces[number, cell, name] = np.array(
                    getattr(traces, name)[index], float
                )
    return results


def _values(texts):
    return {name: quantity(text) for name, text in texts.items()}


def _projection(case, number, groups, clock, copies):
    """The Brian2 objects of one projection, for all copies."""
    link, current = case.projections[number], f"I_{number}"
    target, part, (pre, post) = groups[link.target], link.synapse, np.transpose(link.pairs)
    if is_given := isinstance(link.source, list):
        cells = [cell for cell, times in enumerate(link.source) for _ in times]
        # Brian2 applies a spike after the step in which it is sent.
        times = np.concatenate(link.source) * brian2.second - clock.dt
        source = brian2.SpikeGeneratorGroup(len(link.source), cells, times, clock=clock)
    else:
        source = groups[link.source]
    lines, namespace = ["weight : 1"], target.namespace
    cell = case.populations[link.target].cell
    # Synapses would give a target's named expression the value from before the first statement.
    on_spike = renamed(cell.on_spike, {n: f"({code})" for n, code in cell.expressions.items()})
    if part:
        for line in part.equations().split("\n"):
            lines.append(f"{line} (clock-driven)" if "/dt" in line else line)
        if part.current:
            factor = 1 if "weight" in part.on_spike else "weight"
            lines.append(f"{current}_post = -{factor}*({part.current}) : amp (summed)")
        on_spike, namespace = part.on_spike, _values(part.parameters)
    synapses = brian2.Synapses(
        source,
        target,
        "\n".join(lines),
        on_pre=on_spike,
        method="rk2",
        clock=clock,
        namespace=namespace,
    )
    shift = np.arange(copies)[:, None]
    synapses.connect(
        i=(pre + shift * (0 if is_given else len(source) // copies)).ravel(),
        j=(post + shift * (len(target) // copies)).ravel(),
    )
    synapses.set_states(_values(part.start if part else {}))
    synapses.weight = np.tile(link.weights, copies)
    synapses.delay = np.tile(link.delays, copies) * brian2.second
    return [synapses, source] if is_given else [synapses]
