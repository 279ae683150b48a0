"""The cell, network or script that MODEL and the options stand for, and what --vary can name."""

import re
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import tcnet
from tcnet.cli.options import RunOptions, name_and_text, parse_settings, refuse_for_one_cell
from tcnet.engine.followers import names_in_rule, split_rules
from tcnet.engine.options import ModelOrScript
from tcnet.engine.scripts.script import Noise, is_script
from tcnet.engine.scripts.simulation import ScriptSimulation, does_not_apply
from tcnet.engine.simulation import parameters_of as parameters_of_simulation
from tcnet.errors import TcnetError, unknown
from tcnet.inputs.stimulus import Stimulus, parameters_of
from tcnet.io.parameter_sets import ParameterSets
from tcnet.model import definition_of, load_model, load_synapse
from tcnet.model.model_files import KINDS, catalogue
from tcnet.network import definition_of_network, load_network
from tcnet.network.elements import Population
from tcnet.network.loading import is_network
from tcnet.sweeps.parameter_space import Range
from tcnet.units import Value, as_value, positive_si


@dataclass(frozen=True)
class SubjectRequest:
    """What a command was given that bears on its subject."""

    model: str
    options: RunOptions
    vary: Sequence[str] = ()
    sets: ParameterSets | None = None
    population: str | None = None
    record: Sequence[str] = ()

    @property
    def varied(self) -> list[str]:
        names = [text.partition("=")[0].strip() for text in self.vary]
        return [*names, *self.sets.columns] if self.sets else names


@dataclass(frozen=True)
class Subject:
    """What the library is to be given. The plain --set options have been applied to it."""

    model: ModelOrScript
    stimulus: Stimulus | None
    # The --set options that are rules, or that give a value to a name in one.
    following: dict[str, str]
    known: Mapping[str, Value]
    # A bare number takes the unit of its parameter, if that is one of these.
    with_unit: Container[str]
    # Those that give `tcnet simulate` the same. An empty first one stands for a copy of its file.
    simulate_arguments: Sequence[str] = ()

    def parse_vary(self, texts: Sequence[str]) -> dict[str, Range | list[Value]]:
        """The `vary` that --vary options stand for."""
        return {name: self._values(name, text) for name, text in self._by_name(texts).items()}

    def parse_names_or_vary(self, texts: Sequence[str]) -> dict[str, Range | list[Value] | None]:
        """The same, where a name may stand alone."""
        given = self._by_name(texts).items()
        return {name: self._values(name, text) if "=" in text else None for name, text in given}

    def _by_name(self, texts: Sequence[str]) -> dict[str, str]:
        in_rules = _names_read(self.following)
        found: dict[str, str] = {}
        for text in texts:
            name = text.partition("=")[0].strip()
            if name not in self.known and name not in in_rules:
                raise unknown("parameter", name, self.known)
            if name in found:
                raise TcnetError(f"{name} is varied twice. Keep one --vary for it.")
            found[name] = text
        return found

    def _values(self, name: str, text: str) -> Range | list[Value]:
        rule = text.partition("=")[2].strip()
        parts = [part.strip() for part in rule.split(":")]
        log = len(parts) > 2 and parts[-1] == "log"
        counts = parts[2:-1] if log else parts[2:]
        if not rule or len(counts) > 1 or not all(map(str.isdecimal, counts)):
            raise TcnetError(
                "--vary takes NAME=START:STOP:COUNT, such as g_L=0:0.67:12, with a whole COUNT and "
                f"perhaps :log after it, or a list such as g_L=0.1,0.2,0.4; got {text!r}."
            )
        items = parts[:2] if len(parts) > 1 else rule.split(",")
        unit = self.known[name].unit if name in self.known and name in self.with_unit else None
        values = [as_value(item, name, bare_unit=unit) for item in items]
        if name not in self.known and (units := [v.unit for v in values if v.unit.text]):
            # A name of the user's own has no unit to lend, but zero is zero in any.
            values = [value if value.si else Value(0.0, units[0]) for value in values]
        count = int(counts[0]) if counts else None
        return Range(values[0], values[1], count, log=log) if len(parts) > 1 else values


def subject_of(request: SubjectRequest, cells: object = None) -> Subject:
    """`cells` is any --cell that would choose among the cells of a population."""
    if is_script(request.model):
        return _script(request)
    if is_network(request.model):
        return _network(request)
    refuse_for_one_cell(population=request.population, cell=cells, target=request.options.target)
    return _cell(request)


def check_not_set(request: SubjectRequest, subject: Subject) -> None:
    """Raise if a plain value is set for something that is to take several."""
    plain, _ = _split(request, subject.known)
    if both := [name for name, _ in map(name_and_text, plain) if name in request.varied]:
        raise TcnetError(
            f"{both[0]} is both set and varied. Drop its --set, or else its --vary or its column."
        )


def _script(request: SubjectRequest) -> Subject:
    options, usual = request.options, RunOptions()
    of_scripts = {"settings", "script_arg", "last_words", "noise", "noise_tau", "target"}
    for name in sorted(vars(options).keys() - {*of_scripts, *options.keywords}):
        if getattr(options, name) != getattr(usual, name):
            raise does_not_apply(name)
    plain, following = _split(request, {})
    settings = dict(map(name_and_text, plain))
    script = ScriptSimulation.of(
        request.model,
        options.seed,
        settings,
        options.freeze or (),
        request.record,
        options.script_args,
        Noise.of(options.noise, options.noise_tau, options.target),
    )
    return Subject(script, None, following, script.parameters, script.contents.with_unit)


def _cell(request: SubjectRequest) -> Subject:
    options, model = request.options, load_model(request.model)
    if options.noise:
        model = model.with_noise(options.noise, options.noise_tau)
    given = _with_settings(request, definition_of(model).values)
    model = model.replace(**given.values)
    known = parameters_of_simulation(model, given.stimulus)
    arguments = _simulate_arguments(request.model, replace(options, settings=given.plain))
    return Subject(model, given.stimulus, given.following, known, known, arguments)


def _network(request: SubjectRequest) -> Subject:
    """Its input goes to --target, or else to the chosen population."""
    options, network = request.options, load_network(request.model)
    if options.noise:
        network = network.with_noise(options.noise, options.noise_tau)
    own = definition_of_network(network)
    given = _with_settings(request, own.parameters)
    if given.stimulus:
        if "input" in dict(own.elements):
            raise TcnetError(
                f"{request.model} has an input already. Add another under [stimuli] in its file."
            )
        names, target = list(own.of(Population)), options.target or request.population
        if len(names) > 1 and not target:
            raise TcnetError(f"Say who gets the input: --target one of {', '.join(names)}.")
        network.stimulate(target or names[0], given.stimulus)
    elif options.target:
        raise TcnetError("--target is for an input. Add --poisson or --frozen-noise.")
    network = network.replace(given.values)
    known = definition_of_network(network).parameters
    return Subject(network, None, given.following, known, known, [""])


@dataclass(frozen=True)
class _GivenSettings:
    """The stimulus with its --set options made, and the values that the model is to take."""

    stimulus: Stimulus | None
    values: dict[str, Value]
    # All the --set options, in two kinds.
    plain: list[str]
    following: dict[str, str]


def _with_settings(request: SubjectRequest, of_model: Mapping[str, Value]) -> _GivenSettings:
    options = request.options
    stimulus = _stimulus(options)
    mechanism = load_synapse(options.synapse) if options.synapse else None
    of_synapse = definition_of(mechanism).values if mechanism else {}
    of_stimulus = parameters_of(stimulus) if stimulus else {}
    of_input = {f"input.{key}": value for key, value in (of_stimulus | of_synapse).items()}
    known = {**of_model, **of_input}
    plain, following = _split(request, known)
    # The first value of a varied conductance says whether the synapse is in nS or in mS/cm2.
    firsts = [re.split("[:,]", text)[0] for text in request.vary if "=" in text]
    if request.sets:
        firsts += [f"{name}={value}" for name, value in request.sets.row(0).items()]
    synaptic = {f"input.{key}" for key in of_synapse}
    firsts = [text for text in firsts if name_and_text(text)[0] in synaptic]
    values = parse_settings([*firsts, *plain], known)

    def given(names: Collection[str], prefix: str = "input.") -> dict[str, Value]:
        return {key: values[prefix + key] for key in names if prefix + key in values}

    if stimulus:
        stimulus = stimulus.replace(**given(of_stimulus))
    if stimulus and mechanism:
        synapse = mechanism.replace(**given(of_synapse))
        stimulus = replace(stimulus, synapse=synapse)  # type: ignore[call-arg]
    return _GivenSettings(stimulus, given(of_model, ""), plain, following)


def _split(request: SubjectRequest, known: Mapping[str, Value]) -> tuple[list[str], dict[str, str]]:
    """The --set options that can be applied at once, and those that are left to the library."""
    settings = [name_and_text(setting) for setting in request.options.settings or ()]
    names = [*request.varied, *(name for name, _ in settings)]
    rules: dict[str, str] = {}
    for name, text in settings:
        # One by one, since a parameter can have a value and then a rule that starts from it.
        rules |= split_rules({name: text}, known, names)[1]
    extras = _names_read(rules) - known.keys() - rules.keys()
    values = [(name, text) for name, text in settings if rules.get(name) != text]
    plain = [f"{name}={text}" for name, text in values if name not in extras]
    return plain, rules | {name: text for name, text in values if name in extras}


def _names_read(rules: Mapping[str, str]) -> set[str]:
    return {name for rule in rules.values() for name in names_in_rule(rule)}


def _stimulus(options: RunOptions) -> Stimulus | None:
    if sum(map(bool, (options.poisson, options.input_spikes, options.frozen_noise))) > 1:
        raise TcnetError(
            "Give one of --poisson, --input-spikes and --frozen-noise. Python can sum several."
        )
    if options.dead_time and not options.poisson:
        raise TcnetError("--dead-time belongs to a Poisson train. Add --poisson RATE.")
    if options.synapse and not (options.poisson or options.input_spikes):
        raise TcnetError("--synapse needs spikes to carry. Add --poisson or --input-spikes.")
    if sigma := options.frozen_noise:
        return tcnet.FilteredNoise(Value(0.0, as_value(sigma, "--frozen-noise").unit), sigma)
    if options.poisson:
        dead_time = options.dead_time or "0 ms"
        positive_si(options.poisson, "Hz", "--poisson", or_zero=True)
        positive_si(dead_time, "ms", "--dead-time", or_zero=True)
        return tcnet.FrozenPoisson(options.poisson, dead_time)
    if options.input_spikes is None:
        return None
    trains = list(tcnet.read_trials(options.input_spikes, unit=options.unit))
    return tcnet.SpikeTimes(trains, frozen=len(trains) == 1)


def _simulate_arguments(model: str, options: RunOptions) -> list[str]:
    """The arguments that give `tcnet simulate` the same cell and input, from any folder."""
    # A user's file may change, so the sweep's copy serves. It holds the noise and the values.
    is_ours = model in catalogue(*KINDS)
    arguments = [model if is_ours else ""]
    for setting in options.settings or ():
        if is_ours or setting.startswith("input."):
            arguments += ["--set", setting]
    left_out = {"settings", *options.keywords}
    if not (is_ours and options.noise):
        left_out |= {"noise", "noise_tau"}
    for name, value in vars(options).items():
        if name not in left_out and value is not None:
            text = str(value.absolute() if isinstance(value, Path) else value)
            arguments += [f"--{name.replace('_', '-')}", text]
    return arguments
