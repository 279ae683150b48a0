"""Warnings for a sweep whose map would be misread without them."""

import numpy as np

from tcnet.engine.notes import notes_on_rates
from tcnet.errors import either, option, warn
from tcnet.sweeps.columns import DRIVEN
from tcnet.sweeps.parameter_space import Space
from tcnet.sweeps.scoring import RUNAWAY_NOTE, has_run_away
from tcnet.sweeps.storage import Store
from tcnet.sweeps.study import ChunkPart, Study


def tell_of_high_rates(study: Study, part: ChunkPart) -> None:
    """Warn as soon as a chunk is simulated. A cluster's workers cannot, when they score it."""
    chunk, populations = part.chunk, study.simulation.layout.populations
    counts = {name: chunk.counts[name] for name in populations if not populations[name].is_input}
    duration = max((stop for _, stop in chunk.spans.values()), default=study.plan.duration)
    for note in notes_on_rates(counts, duration):
        warn(f"At some points of {_ranges(study.plan.space)}, {note}")
    scoring = study.scoring.fitted_to(chunk, study.plan)
    compares_trials = any(scoring.column(name).kind == "agreement" for name in scoring.measures)
    if compares_trials and any(has_run_away(chunk, k, scoring) for k in range(len(chunk.diverged))):
        warn(RUNAWAY_NOTE)


def tell_what_a_map_hides(store: Store) -> None:
    """Warn of scores that are high whatever the input, and of parameters that change nothing."""
    columns = map(store.scoring.column, store.scoring.measures)
    if measures := [each.base for each in columns if each.kind == "agreement"]:
        if not store.scoring.driven:
            _tell_of_shared_start(store, measures[0])
        if _has_identical_trials(store):
            _tell_of_identical_trials(store)
    if store.plan.is_script:
        _tell_of_idle_constants(store)


def _has_identical_trials(store: Store) -> bool:
    """Whether there are spikes, and at every point the same ones on all trials."""
    population, has_spikes = store.scoring.population, False
    for chunk in filter(None, map(store.read_chunk, store.chunk_files())):
        if chunk.trials_differ(population):
            return False
        has_spikes |= bool(chunk.times[population].size)
    return has_spikes


def _ranges(space: Space) -> str:
    return ", ".join(
        f"{axis.name} from {axis.values.min():g} to {axis.values.max():g} {axis.unit}".strip()
        for axis in space.axes
    )


def _tell_of_shared_start(store: Store, measure: str) -> None:
    frozen = f"{option('freeze', 'NAME')} for" if store.plan.is_script else "a frozen input and"
    remedy = f"map {measure}{DRIVEN}" if store.control else f"add {frozen} a control"
    warn(
        "Simulated trials share their starting state, and these scores count that as "
        f"reliability: {remedy} to see what the input drives."
    )


def _tell_of_identical_trials(store: Store) -> None:
    way = either(command_line="--noise", python="noise=" if store.plan.is_script else "with_noise")
    warn(
        "All trials of each point are identical, so their reliability says nothing. "
        f"Add noise, with {way}."
    )


def _tell_of_idle_constants(store: Store) -> None:
    """Warn of a script's constant whose values all build the same network."""
    space = store.plan.space
    chunks = map(store.read_chunk, range(space.size))
    networks = np.reshape([chunk and chunk.network for chunk in chunks], space.shape)
    for axis in space.axes:
        along = list(space.sizes).index(axis.dimension)
        if np.ptp(axis.values) and (networks == networks.take([0], along)).all():
            warn(
                f"All values of {axis.name} give the very same network. The script does not use "
                "it before its last run, or puts another value in its place."
            )
