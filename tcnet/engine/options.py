"""From what a user asks for to something that can be run. Models and scripts part only here."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

from tcnet.engine.followers import Followers, names_in_rule, split_rules
from tcnet.engine.model_simulation import ModelSimulation
from tcnet.engine.run.trials import checked_seed
from tcnet.engine.runnable import Runnable
from tcnet.engine.scripts.script import Noise, ScriptLike, is_script
from tcnet.engine.scripts.simulation import ScriptSimulation, does_not_apply
from tcnet.engine.simulation import Simulated, parameters_of
from tcnet.errors import TcnetError, either, option, unknown, warn
from tcnet.inputs.stimulus import Inputs
from tcnet.model import Model
from tcnet.network import Network, definition_of_network
from tcnet.network.loading import load_cell_or_network
from tcnet.units import QuantityLike, Value, as_value, check_dimensions, positive_si

# The command line gives a script that it has run already, to learn its constants.
ModelOrScript = Simulated | ScriptLike | ScriptSimulation
RECORD_DT, NOISE_TIME = "0.1 ms", "5 ms"
_ONLY_FOR_MODELS = ("duration", "dt", "precision", "lead_in", "record_dt", "path", "check")


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulationOptions:
    """The keywords that `simulate`, `sweep` and `explain` share, as the user gave them."""

    duration: QuantityLike | None = None
    dt: QuantityLike | None = None
    precision: str | None = None
    path: str = "auto"
    lead_in: QuantityLike | None = None
    record: str | Sequence[str] = ()
    record_dt: QuantityLike = RECORD_DT
    set: Mapping[str, QuantityLike] | None = None
    freeze: str | Sequence[str] = ()
    script_args: Sequence[object] = ()
    noise: QuantityLike | None = None
    noise_tau: QuantityLike = NOISE_TIME
    target: str | None = None
    seed: int = 0
    input_seed: int | None = None
    check: bool = False
    # The length of a model's trials if no duration is given. A script has its own.
    usual_duration: str = "1 s"

    @property
    def seeds(self) -> tuple[int, int]:
        """That of the noise, and that of the input."""
        seed = checked_seed(self.seed)
        if self.input_seed is None:
            return seed, seed
        return seed, checked_seed(self.input_seed, "The input seed")

    def check_not_set(self, varied: Collection[str], followers: Followers) -> None:
        """Raise if a parameter that is to take several values has been given one, or a rule."""
        followers.check_varied(varied)
        if both := [n for n in self.set or () if n in varied and n not in followers.rules]:
            raise TcnetError(f"{both[0]} is both set and varied. Keep one of the two.")


def simulation_of(
    model: ModelOrScript,
    inputs: Inputs,
    options: SimulationOptions,
    varied: Mapping[str, QuantityLike] | None = None,
) -> tuple[Runnable, Followers]:
    """The simulation with its settings made, and the rules among them.

    `varied` has a first value for each name that will take several, which a rule may need.
    """
    if isinstance(model, ScriptSimulation) or is_script(model):
        return _of_script(model, inputs, options, varied or {})
    return _of_model(cast(Simulated, model), inputs, options, varied or {})


def _of_model(
    model: Simulated, inputs: Inputs, options: SimulationOptions, varied: Mapping[str, QuantityLike]
) -> tuple[Runnable, Followers]:
    if options.freeze:
        frozen = either(
            command_line="--poisson or --frozen-noise", python="FrozenPoisson or FilteredNoise"
        )
        raise TcnetError(
            f"{option('freeze').rstrip('=')} is for a Brian2 script. A model takes an input that "
            f"is frozen already: {frozen}."
        )
    if options.script_args:
        given = either(command_line="What follows --", python="script_args")
        raise TcnetError(f"{given} is for a Brian2 script. A model takes {option('set')}.")
    if options.target:
        raise TcnetError("target is for a Brian2 script. A network has with_noise(populations=).")
    if not isinstance(model, Model | Network):
        model = load_cell_or_network(model)
    if options.noise is not None:
        model = model.with_noise(options.noise, options.noise_tau)
    values, followers = _values_for_model(model, inputs, options.set or {}, varied)
    simulation = ModelSimulation.of(
        model,
        inputs,
        duration=options.usual_duration if options.duration is None else options.duration,
        dt=options.dt,
        record=options.record,
        record_dt=options.record_dt,
        precision=options.precision,
        path=options.path,
        lead_in=options.lead_in,
        values=values,
    )
    asked = positive_si(options.record_dt, "ms", "record_dt")
    if simulation.circuit.probes and not math.isclose(asked, simulation.record_dt, rel_tol=1e-6):
        warn(
            f"record_dt is rounded from {asked * 1e3:g} ms to {simulation.record_dt * 1e3:g} ms, "
            f"a whole number of steps. To keep it, choose a {option('dt')} that divides it."
        )
    return simulation, followers


def _values_for_model(
    model: Model | Network,
    inputs: Inputs,
    settings: Mapping[str, QuantityLike],
    varied: Mapping[str, QuantityLike],
) -> tuple[dict[str, QuantityLike], Followers]:
    """The values that the settings come to, and their rules."""
    if not settings:
        return {}, Followers()
    known = parameters_of(model, inputs)
    plain, rules = split_rules(settings, known, varied)
    own = {}
    for name in (name for name in plain if name in known):
        value = as_value(plain[name], name)
        check_dimensions(value.unit, known[name].unit, name)
        own[name] = Value(value.si, known[name].unit)
    per_cell = set()
    if isinstance(model, Network):
        per_cell = definition_of_network(model).per_cell_parameters
    followers = Followers.of(rules, known | own, {**varied, **plain}, per_cell)
    for name in plain:
        if name not in known and name not in followers.extras:
            raise unknown("parameter", name, known)
    return {**own, **followers.applied({})}, followers


def _of_script(
    script: ScriptLike | ScriptSimulation,
    inputs: Inputs,
    options: SimulationOptions,
    varied: Mapping[str, QuantityLike],
) -> tuple[Runnable, Followers]:
    if inputs is not None:
        raise does_not_apply("inputs")
    for keyword in _ONLY_FOR_MODELS:
        given, usual = getattr(options, keyword), getattr(SimulationOptions, keyword)
        if given is not usual and not (isinstance(given, str | bool | int) and given == usual):
            raise does_not_apply(keyword)
    plain, rules = split_rules(options.set or {}, {}, varied)
    # Only the script can say which of the names that a rule reads are its constants.
    read = {name for rule in rules.values() for name in names_in_rule(rule)}
    unread = {name: value for name, value in plain.items() if name not in read}
    if isinstance(script, ScriptSimulation):
        script = script.replace(unread)
    else:
        noise = Noise.of(options.noise, options.noise_tau, options.target)
        script = ScriptSimulation.of(
            script, options.seed, unread, options.freeze, options.record, options.script_args, noise
        )
    script = script.replace({k: plain[k] for k in plain if k in read and k in script.parameters})
    followers = Followers.of(rules, script.parameters, {**varied, **plain})
    script = script.replace(followers.applied({}))
    script.check_input_seeds(options.seed, options.input_seed, repeats=1)
    return script, followers
