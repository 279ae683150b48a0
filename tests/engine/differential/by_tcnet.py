"""Cases run by tcnet, as the populations of one network, so that they share one build."""

import brian2
import numpy as np
from engine.differential.cases import DURATION, TIMES, Result, quantity, renamed

import tcnet


def network_of(cases):
    network = tcnet.Network()
    for k, case in enumerate(cases):
        for number, population in enumerate(case.populations):
            cell, name = population.cell, f"case{k}_{number}"
            keywords = _keywords(cell, case.names, "threshold", "reset", "refractory", "on_spike")
            keywords["parameters"]["gain"] = 1
            network.add(name, tcnet.Model(**keywords), len(population.gains), gain=population.gains)
            network.record(*(f"{name}.{case.names.get(v, v)}" for v in cell.start))
        for number, link in enumerate(case.projections):
            source, synapse = f"case{k}_{link.source}", None
            if isinstance(link.source, list):
                source = f"given{k}_{number}"
                trains = tcnet.SpikeTimes([times * brian2.second for times in link.source])
                network.add(source, trains, len(link.source))
            if link.synapse:
                keywords = _keywords(link.synapse, case.names, "current", "on_spike")
                summed = [case.names.get(name, name) for name in link.synapse.summed]
                synapse = tcnet.Mechanism(**keywords, summed=summed)
            network.connect(
                source,
                f"case{k}_{link.target}",
                synapse,
                pairs=link.pairs,
                weight=link.weights,
                delay=link.delays * brian2.second,
                name=f"link{k}_{number}",
            )
    return network


def _keywords(part, names, *rules):
    def values(texts):
        return {names.get(n, n): quantity(text) for n, text in texts.items() if n not in part.unset}

    return {
        "equations": part.equations(names),
        "parameters": values(part.parameters),
        "initial": values(part.start),
        **{rule: renamed(getattr(part, rule), names) or None for rule in rules},
    }


def solve(cases, dt, path="tuned", precision="double"):
    """A result for each case. `path` is the one that tcnet must choose."""
    run = tcnet.simulate(
        network_of(cases),
        duration=DURATION * brian2.second,
        dt=dt * brian2.second,
        precision=precision,
        workers=1,
    )
    assert run.path == path
    results = [Result() for _ in cases]
    for k, (case, result) in enumerate(zip(cases, results, strict=True)):
        for number, population in enumerate(case.populations):
            name, cells = f"case{k}_{number}", range(len(population.gains))
            for cell in cells:
                train = run.trains(name, cell)[0].magnitude if population.cell.threshold else []
                result.spikes[number, cell] = 1e-3 * np.array(train)
            for variable in population.cell.start:
                (signal,) = run.signals(case.names.get(variable, variable), name)
                samples = signal.magnitude[: len(TIMES)] * float(signal.units.simplified)
                result.traces |= {(number, cell, variable): samples[:, cell] for cell in cells}
    return results
