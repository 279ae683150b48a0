"""Our reading of the equation language against Brian2's, with no compiler."""

import random
import re
import subprocess
import sys
import warnings

import brian2
import numpy as np
import pytest
from brian2.core.namespace import DEFAULT_UNITS
from brian2.parsing.expressions import parse_expression_dimensions

import tcnet
from tcnet.engine.simulation import Simulation
from tcnet.model import definition_of
from tcnet.model.equations import vocabulary
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.parsing import parse_equations
from tcnet.model.equations.symbolic import symbolic
from tcnet.model.to_brian2 import dimensions_of

DECAY = "dv/dt = -v/(10*ms) : volt"
SPIKING = {"threshold": "v > 10*mV", "reset": "v = 0*mV", "initial": {"v": "0 mV"}}
STATE = {"v": -0.0437, "x": 0.713, "y": -2.31, "s": 0.0123, "b": 1.0}
DECLARED = "dv/dt = 0*volt/second : volt\nx : 1\ny : 1\ns : second\nb : boolean"
LEAVES = {
    "1": ["x", "y", "x", "2", "3", "0.5", "1e-1", "1.", ".25", "(0.3*pi)", "e", "radian"],
    "volt": ["v", "v", "mV", "(7e12*fvolt)", "(1.7*nA*Mohm)", "(1.3*pwatt/namp)", "(mvolt2/volt)"],
    "second": ["s", "s", "ms", "(1.7/kHz)", "(1.3*pF/nS)", "(Tsecond/7e13)"],
    "truth": ["b", "b", "True", "False"],
}
SIGNS = "<", ">", "<=", ">="
FORMS = {
    "any": [
        "({T} + {T})",
        "({T} - {T})",
        "{1}*{T}",
        "{T}/({1})",
        "-{T}",
        "abs({T})",
        "({T} % (0.37*{T}))",
        "clip({T}, {T}, inf*abs({T}))",
        "sqrt(({T})**2)",
        "(({T})**(1+1)/({T}))",
        "int({truth})*{T}",
        "(abs({T})**(1/3))**3",
        "({T})**-1.0*({T})**(2*1)",
        "(+{T})",
    ],
    "1": [
        *(f"{name}({{1}})" for name in vocabulary.PLAIN_FUNCTIONS if name != "poisson"),
        "{volt}/({volt})",
        "{second}*Hz",
        "sign({volt})",
        "floor({1})",
        "ceil({1})",
        "({1})**2",
        "({1} // (0.37*{1}))",
        "abs({1})**(1.0*{1})",
        "1.0*timestep(abs({second}), ms)",
        "2**-x",
    ],
    "truth": [
        *(f"({{{kind}}} {sign} {{{kind}}})" for kind in ("1", "volt") for sign in SIGNS),
        "(floor({1}) == 0)",
        "(x != {1})",
        "({truth} and {truth})",
        "({truth} or {truth})",
        "(not {truth})",
    ],
}
STRAY = ["v // 2", "x ^ 2", "x < y < 1", "x if b else y", "exp(x, y)", "x & y", "z", "v**x", "exp"]


def generated(generator, kind, depth):
    """An expression of a kind, into which a part of another kind strays now and then."""
    if generator.random() < 0.04:
        kind = generator.choice(list(LEAVES))
        # NumPy would work out the tangent of a bare truth in half precision.
        return f"(1.0*{generated(generator, kind, depth)})"
    if generator.random() < 0.01:
        return f"({generator.choice(STRAY)})"
    if depth == 0:
        return generator.choice(LEAVES[kind])
    form = generator.choice(FORMS.get(kind, []) + FORMS["any"] * (kind != "truth"))
    return re.sub(
        r"\{(\w+)\}",
        lambda m: generated(generator, kind if m[1] == "T" else m[1], generator.randrange(depth)),
        form,
    )


def by_brian(group, code, unit):
    """The value of an expression, or None if Brian2 refuses it."""
    try:
        variables = group.resolve_all(set(re.findall(r"\b[A-Za-z]\w*", code)) - WORDS, {})
        if parse_expression_dimensions(code, variables) is not brian2.get_dimensions(unit):
            return None
        group.set_states({"result": f"1.0*({code})/({unit!r})"}, units=False)
    except Exception:
        return None
    return float(group.result[0])


WORDS = {"and", "or", "not", "True", "False", "if", "else"}
# Brian2 takes these, and we refuse them by name.
REFUSED_BY_NAME = "take conditions|is undefined|divides by zero|has a power of|an exponent must be"
# We take these, and Brian2 does not: a quotient of like units rounded down, or a truth as a number.
EXTENSIONS = r"//|\b(b|True|False|not|and|or)\b|[<>=]"


def check_expressions(count, seed):
    generator, agreed = random.Random(seed), 0
    group = brian2.NeuronGroup(1, f"{DECLARED}\nresult : 1")
    group.set_states(STATE, units=False)
    for _ in range(count):
        kind = generator.choice(["1", "1", "volt", "second"])
        code = generated(generator, kind, 3)
        with warnings.catch_warnings(action="ignore"):
            theirs = by_brian(group, code, DEFAULT_UNITS.get(kind, 1))
        try:
            model = tcnet.Model(f"{DECLARED}\nf = {code} : {kind}")
        except tcnet.TcnetError as error:
            assert theirs is None or re.search(REFUSED_BY_NAME, str(error)), code
            continue
        if theirs is None:
            assert re.search(EXTENSIONS, code), code
        elif np.isfinite(theirs):
            (ours,) = numeric([symbolic(definition_of(model).system).of("f")])(STATE)
            assert ours == pytest.approx(theirs, rel=1e-7, abs=1e-13), code
            agreed += 1
    assert agreed > count / 2


def check_resets(count, seed):
    """One step of a Brian2 group, in which only the threshold and the reset do anything."""
    generator, agreed, fired = random.Random(seed), 0, 0
    kinds = {"v": "volt", "x": "1", "y": "1", "s": "second"}
    for _ in range(count):
        first, second = generator.choices(list(kinds), k=2)
        sign, factor = generator.choice(["=", "+=", "-="]), generator.choice(["*=", "/="])
        lines = [
            f"kept = 1.0*{generated(generator, kinds[first], 1)}",
            f"{second} {sign} 1.0*{generated(generator, kinds[second], 1)}",
            f"{first} {sign} kept  # v = 0",
            f"{second} {factor} {generator.choice(['x', '2 + y', '3'])}",
        ]
        reset = generator.choice(["\n", "\n  ", "; "]).join(lines[:2]) + "\n" + "\n".join(lines[2:])
        threshold = generated(generator, "truth", 1)
        try:
            system = definition_of(tcnet.Model(DECLARED, threshold=threshold, reset=reset)).system
        except tcnet.TcnetError as error:
            system, refusal = None, str(error)
        group = brian2.NeuronGroup(1, DECLARED, "euler", threshold=threshold, reset=reset)
        group.set_states(STATE, units=False)
        try:
            with warnings.catch_warnings(action="ignore"):
                brian2.Network(group).run(brian2.defaultclock.dt, namespace={})
        except Exception:
            # Brian2 checks the units of `v *= 2 + y` as those of `v*2 + y`.
            is_extension = re.search(r"//|2 \+ y|\b(b|True|False)\b|[<>]|[=!]=", reset)
            assert not system or is_extension or re.search(r"//|\b(b|True|False)\b", threshold), (
                reset
            )
            continue
        if not system:
            assert re.search(REFUSED_BY_NAME, refusal), (threshold, reset)
            continue
        model = symbolic(system)
        effects = model.effects(system.resets, "")
        fires, *values = numeric([model.of(threshold), *effects.values()])(STATE)
        ours = STATE | (dict(zip(effects, values, strict=True)) if fires else {})
        theirs = {name: float(group.state(name, use_units=False)[0]) for name in STATE}
        if np.isfinite(list(theirs.values())).all():
            assert ours == pytest.approx(theirs, rel=1e-7, abs=1e-13), (threshold, reset)
            agreed, fired = agreed + 1, fired + bool(fires)
    assert agreed > count / 3 and fired > count / 10


def layout(generator):
    """Equations with odd spacing, comments, units and flags, and sometimes a slip."""
    pick, text = generator.choice, ""

    def gap():
        return pick(["", " ", " ", " ", " ", "  ", "\t", "\n", " # a: b = (c)\n"])

    units = [
        "1",
        "volt",
        "siemens/meter**2",
        "second**-0.5",
        "second**-.5",
        "watt",
        "radian",
        "mmolar",
        "1/second",
        "amp * ohm",
        "volt**2/hertz",
        "metre**1e0",
        "kgram",
        "volt/second/second",
        "Hz",
        "newton/coulomb",
        "boolean",
        "integer",
        "bool",
        "vlot",
        "2*volt",
        "mole/metre ** 3",
    ]
    for name in generator.sample(["v", "dx", "d", "w_1", "dt_2", "Ca"], generator.randint(1, 3)):
        value = f"={gap()}-a{gap()}*{gap()}(b +{gap()}2){gap()}"
        left, flags = pick(
            [
                (f"d{name}{gap()}/{gap()}dt{gap()}{value}", ["unless refractory"]),
                (
                    f"{name}{gap()}{value}",
                    ["constant over dt", "shared", "shared, constant over dt"],
                ),
                (f"{name}{gap()}", ["constant", "shared", "constant,shared"]),
            ]
        )
        flag = pick(["", "", f"{gap()}({pick([*flags, *flags, 'fixed', 'unless refractory'])})"])
        text += f"{left}{pick(':::::::::::::::;')}{gap()}{pick(units)}{flag}{gap()}\n"
    return text


def check_layouts(count, seed):
    generator, agreed = random.Random(seed), 0
    for _ in range(count):
        text = layout(generator)
        try:
            equations = brian2.Equations(text)
            equations.check_flags(
                {
                    "differential equation": ("unless refractory",),
                    "parameter": ("constant", "shared"),
                    "subexpression": ("shared", "constant over dt"),
                }
            )
            theirs = {
                name: (
                    dimensions_of(e),
                    e.var_type,
                    {*e.flags} - {"constant"},
                    "".join(e.expr.code.split()) if e.expr else "",
                    e.type[0] == "d",
                )
                for name, e in equations.items()
            }
        except Exception:
            theirs = None
        try:
            ours = {
                e.name: (
                    e.dimensions,
                    e.type or "float",
                    {*e.flags, "shared"} if e.is_shared else {*e.flags},
                    "".join((e.code or "").split()),
                    e.kind == "differential",
                )
                for e in parse_equations(text)
            }
        except tcnet.TcnetError:
            ours = None
        if theirs is None and ours is not None:
            # Brian2 stumbles over a tab or a line break inside a unit or after an operator's line.
            assert re.search(r"\t|\n\s*[-*:(#]|#.*\n\s*\n", text), text
        else:
            assert ours == theirs, text
            agreed += ours is not None
    assert agreed > count / 5


@pytest.fixture(autouse=True)
def numpy_target(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    # This pass takes 2**-1 for the integer 0. The untuned path leaves it out too.
    monkeypatch.setitem(brian2.prefs, "codegen.loop_invariant_optimisations", False)


@pytest.mark.parametrize(
    ("count", "seed"), [(200, 0), pytest.param(3000, 1, marks=pytest.mark.slow)]
)
def test_generated_expressions_mean_what_brian_says(count, seed):
    check_expressions(count, seed)


@pytest.mark.parametrize(
    ("count", "seed"), [(300, 0), pytest.param(5000, 1, marks=pytest.mark.slow)]
)
def test_generated_layouts_are_read_as_brian_reads_them(count, seed):
    check_layouts(count, seed)


@pytest.mark.parametrize(
    ("count", "seed"), [(20, 0), pytest.param(300, 1, marks=pytest.mark.exhaustive)]
)
def test_generated_thresholds_and_resets_do_what_brians_do(count, seed):
    check_resets(count, seed)


def test_we_know_all_of_brians_units_and_functions():
    assert vocabulary.UNITS.keys() == DEFAULT_UNITS.keys() | {"mS"}
    assert vocabulary.ARGUMENT_COUNTS.keys() == brian2.DEFAULT_FUNCTIONS.keys()


def test_an_ordinary_model_does_not_import_brian():
    script = (
        "import sys, tcnet; tcnet.load_model('thalamocortical'); sys.exit('brian2' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def with_term(term, more=""):
    return lambda: tcnet.Model(f"dv/dt = -v/ms + {term} : volt\n{more}")


def with_rules(more="", parameters=None, **rules):
    return lambda: tcnet.Model(f"{DECAY}\n{more}", parameters, **SPIKING | rules)


PAUSING = with_rules("", {"pause": "1 ms"}, refractory="pause")()
DOUBLING = "\n".join(["a0 = v/mV : 1", *(f"a{k + 1} = a{k}*sin(a{k}) : 1" for k in range(60))])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (with_term("abs(xi)*mV*ms**-0.5"), "white noise can only be added"),
        (with_term("xi**2*mV"), "white noise can only be added"),
        (with_term("n*xi_2*mV", "n = xi_1 : second**-0.5"), "white noise can only be added"),
        (with_rules(reset="v = xi*mV*ms**0.5"), "reads white noise"),
        (with_term("(v // 2)/ms"), "what // rounds down must be a plain number"),
        (with_term("int(v and v > 0*mV)*mV/ms"), "take conditions"),
        (with_term("stim(t)/ms"), "TimedArray.*RecordedCurrent"),
        (with_term("i*mV/ms"), "Brian2's i is not available"),
        (with_term("1e400*mV/ms"), "beyond 1e308"),
        (with_term("v/ms/0"), "divides by zero"),
        (with_term("v/z", "z = (1 - 1)*ms : second"), "divides by zero"),
        (with_term("sqrt(-1)*v/ms"), "is undefined"),
        (with_term("9**9**9*mV/ms"), "beyond 1e308"),
        (with_term("a**a**a*mV/ms", "a = 9 : 1"), "beyond 1e308"),
        (with_term("((0.1**999)**999)**999*mV/ms"), "has a power of"),
        (with_term(" + ".join(["mV/ms"] * 1200)), "1,000 terms in a row"),
        (with_term("a60*mV/ms", DOUBLING), "written out"),
        (with_term("v/ms", "x : km^999"), "too large or too small"),
        (with_term("v/ms", "dx/dt = -x/ms : 1 (event-driven)"), r"\(event-driven\). Remove it"),
        (with_term("v/ms", "dx/dt = -x/ms : 1 (constant)"), "does not go with"),
        (with_term("v/ms", "x = v : volt (shared)"), "v can differ between cells"),
        (with_rules("x : 1 (shared)", reset="x += 1"), "a spike cannot change x"),
        (with_rules("x : 1 (shared)", initial={"x": "rand()"}), "share a random number"),
        (with_rules(initial={"v": "poisson(3)*mV"}), "not poisson"),
        (with_rules(reset="V = 0*mV"), "Unknown state variable 'V'"),
        (with_rules(reset="old = v; v = old*ms"), "units do not match"),
        (with_rules(refractory="-2 ms"), "cannot be negative"),
        (with_rules("", {"pause": "-1 ms"}, refractory="2*pause"), "cannot be negative"),
        (
            with_rules("", {"on": 2}, threshold="on"),
            "on .* must be 0 or 1",
        ),
        (with_rules(refractory="v/mV"), "must be a condition"),
        (lambda: Simulation.of(with_term("mV**2/(v - v)/ms")(), duration="1 s"), "undefined"),
        (lambda: tcnet.simulate(PAUSING.replace(pause="-1 ms")), "be negative"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(make, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        make()


def test_no_refractory_period_can_be_written_as_in_brian():
    plain = with_rules()()
    assert with_rules(refractory=False)() == plain
    text = plain.to_toml().replace("[spike]", "[spike]\nrefractory = false")
    assert tcnet.Model.from_toml(text) == plain


def test_a_parameter_can_be_a_switch():
    model = with_rules("on : boolean", {"on": True}, threshold="on and v > mV")()
    assert Simulation.of(model.replace(on=0), duration="1 s").path == "tuned"


@pytest.mark.parametrize(
    ("more", "threshold", "reset"),
    [
        ("done : 1", "v > mV and not done", "v = 0*mV; done = 1"),
        ("odd : 1 (constant)", "v > mV or odd", "v = 0*mV; odd = 1 - odd"),
        ("above = int(v > mV) : 1", "above", "v = 0*mV"),
    ],
)
def test_a_variable_that_is_only_0_or_1_can_be_a_condition(more, threshold, reset):
    model = with_rules(more, threshold=threshold, reset=reset)()
    assert Simulation.of(model, duration="1 s").path == "tuned"


@pytest.mark.parametrize("code", ["x and y", "x or y", "not x", "not (x - 2 or not y) and v < mV"])
def test_any_number_but_zero_is_true(code):
    model = with_rules(f"x : 1\ny : 1\nf = int({code}) : 1")()
    x, y = (each.ravel() for each in np.meshgrid(*[[0, 0.25, 2, -1]] * 2))
    right = [bool(eval(code, {"x": a, "y": b, "v": 0, "mV": 1})) for a, b in zip(x, y, strict=True)]
    (ours,) = numeric([symbolic(definition_of(model).system).of("f")])({"x": x, "y": y, "v": 0})
    group = model.neuron_group(len(x))
    group.x, group.y = x, y
    assert ours.tolist() == right == group.f[:].tolist()


def long_sum(count):
    """1 - 2 + 3 ..., in terms that SymPy cannot join."""
    terms = "".join(f" {'-+'[k % 2]} {k}*cos({k}*x)" for k in range(1, count + 1))
    return tcnet.Model(f"dv/dt = ({terms})/ms : 1\nx : 1", initial={"v": 0})


def test_a_long_sum_has_its_value():
    (rate,) = numeric([symbolic(definition_of(long_sum(251)).system).rates["v"]])({"x": 0})
    assert rate == 126e3


@pytest.mark.slow
@pytest.mark.parametrize("path", ["tuned", "untuned"])
def test_the_longest_sum_runs(path):
    run = tcnet.simulate(long_sum(1000), duration="1.1 ms", record="v", path=path)
    assert run.signals("v")[0].magnitude[10, 0] == pytest.approx(-500)


def test_a_draw_in_a_differential_equation_gets_a_note():
    with pytest.warns(tcnet.TcnetWarning, match=r"randn\(\) in dw/dt is drawn once a step"):
        Simulation.of(with_rules("dw/dt = z/ms : 1\nz = randn() : 1")(), duration="1 s")
    meant = with_rules("dw/dt = z/ms : 1\nz = randn() : 1 (constant over dt)")()
    with warnings.catch_warnings(action="error", category=tcnet.TcnetWarning):
        Simulation.of(meant, duration="1 s", path="untuned")


def test_flags_that_change_nothing_leave_the_stored_text_alone():
    assert with_rules("x : 1 (constant, shared)")().to_toml() == with_rules("x : 1")().to_toml()
    common = with_rules("x : 1 (shared)\nz = x*randn() : 1 (shared, constant over dt)")()
    assert tcnet.Model.from_toml(common.to_toml()) == common
