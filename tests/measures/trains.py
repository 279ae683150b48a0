"""Spike trains for tests."""

import neo
import numpy as np
import quantities as pq


def neo_trains(trains, stop, start=0, unit=pq.ms):
    return [
        neo.SpikeTrain(np.array(train, float) * unit, t_start=start * unit, t_stop=stop * unit)
        for train in trains
    ]


def noisy_copies(generator, template, count, duration, keep=0.8, jitter=2, background=3):
    """Trials in ms that share a template's spikes, with Poisson spikes at `background` Hz."""
    trials = []
    for _ in range(count):
        shared = generator.normal(template, jitter)[generator.random(len(template)) < keep]
        extra = generator.uniform(0, duration, generator.poisson(background * duration / 1e3))
        times = np.sort(np.concatenate([shared, extra]))
        trials.append(times[(times >= 0) & (times < duration)])
    return trials


def locked(seed=0, count=12, duration=1000, **noise):
    generator = np.random.default_rng(seed)
    template = np.random.default_rng(99).uniform(0, duration, duration // 60)
    return noisy_copies(generator, template, count, duration, **noise)


def gamma_train(generator, rate, cv, duration):
    """A stationary renewal train in seconds. It began long before 0, and runs past `duration`."""
    intervals = generator.gamma(1 / cv**2, cv**2 / rate, int(rate * (duration + 30)) + 50)
    return np.cumsum(intervals) - 10 - 5 * generator.random() / rate


def burst_train(generator, duration):
    onsets = gamma_train(generator, 1 / 0.7, 0.1, duration)
    return (onsets[:, None] + 0.008 * np.arange(4)).ravel()


# Each kind of train, as its duration and a function that draws one trial.
UNLOCKED = {
    "Poisson": (2, lambda generator: gamma_train(generator, 10, 1, 2)),
    "CV 0.5": (2, lambda generator: gamma_train(generator, 10, 0.5, 2)),
    "CV 0.2": (2, lambda generator: gamma_train(generator, 10, 0.2, 2)),
    "CV 0.1": (2, lambda generator: gamma_train(generator, 5, 0.1, 2)),
    "bursts": (3, lambda generator: burst_train(generator, 3)),
}
