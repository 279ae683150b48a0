"""Starts the costly test files first, so that no worker is left alone with one at the end."""

import json
import math
from collections import Counter, defaultdict
from pathlib import Path

import pytest

# For each set of tests, the seconds that each file took.
DURATIONS = Path(__file__).parent / "data" / "durations.json"


def pytest_addoption(parser):
    parser.addoption(
        "--record-durations", action="store_true", help=f"renew {DURATIONS.name} from this run"
    )


def pytest_configure(config):
    is_worker = hasattr(config, "workerinput")
    if config.getoption("record_durations") and not is_worker:
        config.pluginmanager.register(DurationRecorder())


def set_of(keywords):
    """The set that a test belongs to, by its markers."""
    return next((name for name in ("exhaustive", "slow") if name in keywords), "quick")


def file_of(test):
    return test.nodeid.partition("::")[0]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if not hasattr(config, "workerinput"):
        return
    recorded, seconds = json.loads(DURATIONS.read_text()), Counter()
    for name, file in {(set_of(item.keywords), file_of(item)) for item in items}:
        # A new file may be costly.
        seconds[file] += recorded.get(name, {}).get(file, math.inf)
    items.sort(key=lambda item: -seconds[file_of(item)])


class DurationRecorder:
    """Adds up the time of each file, and replaces the figures of the files that ran."""

    def __init__(self):
        self.seconds = defaultdict(Counter)

    def pytest_runtest_logreport(self, report):
        self.seconds[set_of(report.keywords)][file_of(report)] += report.duration

    def pytest_sessionfinish(self, session):
        recorded = json.loads(DURATIONS.read_text())
        for name, measured in self.seconds.items():
            files = recorded.get(name, {}) | measured
            recorded[name] = {
                file: round(seconds)
                for file, seconds in files.items()
                if (session.config.rootpath / file).exists()
            }
        DURATIONS.write_text(json.dumps(recorded, indent=1, sort_keys=True) + "\n")
