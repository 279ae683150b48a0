"""The command, or the Python, that gives one point's spikes again."""

import shlex
from collections.abc import Mapping

from tcnet.engine.scripts.simulation import SCRIPT
from tcnet.engine.simulation import CELL
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.storage import Store


def rerun(store: Store, values: Mapping[str, str], input_seed: str) -> str:
    """How to run a point whose parameters have these values, which hold no quotes."""
    plan = store.plan
    # A stimulus has no delay of its own, so `--set` cannot reach that of its projection.
    if store.arguments and not (plan.is_cell and "input.delay" in values):
        return f"{shlex.join(_command(store, values))} --input-seed {input_seed}"
    if plan.is_script:
        lines, arguments = list[str](), _arguments_for_function(plan, values)
    else:
        lines, arguments = _python_for_network(store, values), ["point"]
    arguments += [f"trials={plan.trials}", *(f"{k}={v!r}" for k, v in plan.settings.items())]
    if plan.record:
        prefix = f"{CELL}." if plan.is_cell else ""
        names = [name if "." in name else prefix + name for name in plan.record]
        arguments.append(f"record={names!r}")
    if plan.record_dt:
        arguments.append(f"record_dt={plan.record_dt!r}")
    if store.scoring.driven:
        arguments.append("control=True")
    arguments += [f"seed={plan.seed}", f"input_seed={input_seed}"]
    return "\n".join([*lines, f"run = tcnet.simulate({', '.join(arguments)})"])


def _command(store: Store, values: Mapping[str, str]) -> list[str]:
    """The words of `tcnet simulate`, all but the input seed."""
    plan, scoring = store.plan, store.scoring
    model, *options = store.arguments
    if model == store.copy_path.name:
        model = str(store.copy_path.absolute())
    words = ["tcnet", "simulate", model, *options]
    if not plan.is_cell:
        words += ["--population", scoring.population, "--cell", str(scoring.cells[0])]
    for name, value in values.items():
        words += ["--set", f"{name}={value}"]
    for name in plan.record:
        words += ["--record", name]
    settings = {"trials": str(plan.trials), **plan.settings, "seed": str(plan.seed)}
    if plan.record_dt:
        settings["record_dt"] = plan.record_dt
    for name, value in settings.items():
        words += [f"--{name.replace('_', '-')}", value.replace(" ", "")]
    if scoring.driven:
        words.append("--control")
    return words


def _arguments_for_function(plan: SweepPlan, values: Mapping[str, str]) -> list[str]:
    """Those of `simulate` that give the sweep's function, with these values."""
    script = plan.element(SCRIPT)
    keywords: dict[str, object] = {
        "set": plan.simulation["parameters"] | dict(values),
        "freeze": str(script["frozen input"]).replace(",", "").split(),
    }
    keywords |= {key: script[key] for key in ("noise", "noise_tau", "target") if key in script}
    if "script_args" in script:
        keywords["script_args"] = shlex.split(str(script["script_args"]))
    return [plan.name, *(f"{key}={value!r}" for key, value in keywords.items())]


def _python_for_network(store: Store, values: Mapping[str, str]) -> list[str]:
    """Lines that give `point` the cell or the network, with these values."""
    copy = store.copy_path.absolute()
    if store.plan.is_cell:
        values = {name if "." in name else f"{CELL}.{name}": v for name, v in values.items()}
        lines = [
            "network = tcnet.Network()",
            f"network.add({CELL!r}, {str(copy)!r})",
            f"network.stimulate({CELL!r}, inputs)  # the inputs that the sweep was given",
        ]
    elif copy.exists():
        lines = [f"network = tcnet.load_network({str(copy)!r})"]
    else:
        lines = ["# With the network that the sweep was given:"]
    return [*lines, f"point = network.replace({dict(values)!r})"]
