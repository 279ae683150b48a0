"""Seeded models and small networks. `generate("membrane", 7)` is always the same case."""

import random
import re

import numpy as np
from engine.differential.by_scipy import LANGUAGE
from engine.differential.cases import Case, Part, Population, Projection
from scipy.linalg import null_space

REST = -65.0
# Names that mean something to C++, SymPy, NumPy, Brian2's templates or tcnet's generated code.
AWKWARD = """
    flux errno double real default main signal time index std NULL M_PI y1 j0 Lanes step
    I E S O Q gamma beta nan oo zoo Symbol Float Mul Exp Less Select numpy x_v x_x_v v_ fired left
    tcnet_left tcnet_fired tcnet_t0 tcnet_s0 tcnet_key tcnet_constant_0 tcnet_seen_v tcnet_nan
""".split()  # noqa: SIM905


class Draws(random.Random):
    def number(self, low, high):
        return float(f"{self.uniform(low, high):.3g}")

    def scale(self, low, high):
        return float(f"{low * (high / low) ** self.random():.3g}")

    def pick(self, *choices):
        return self.choice(choices)

    def chance(self, probability):
        return self.random() < probability


def generate(family, seed):
    draw, case = Draws(f"{family} {seed}"), Case(f"{family} {seed}")
    FAMILIES[family](draw, case)
    parts = [p.cell for p in case.populations] + [p.synapse for p in case.projections if p.synapse]
    names = sorted({name for part in parts for name in (*part.units, *part.parameters)} - {"v"})
    chosen = draw.sample(names, min(len(names), draw.pick(0, 2, 6)))
    case.names = dict(zip(chosen, draw.sample(AWKWARD, len(chosen)), strict=True))
    return case


def _at_rest(code):
    return eval(code, LANGUAGE | {"v": REST * 1e-3})


def _constant(draw, part, name, text):
    """A value as a parameter, or written into the equation."""
    if draw.chance(0.4):
        return f"({text})"
    part.parameters[name] = text
    return name


class Membrane:
    """A cell that is put together current by current. Numbers are in mV, ms and mS/cm²."""

    def __init__(self, draw, case, *, per_area, may_be_stiff):
        self.draw, self.case, self.cell, self.currents = draw, case, Part(), []
        self.may_be_stiff = may_be_stiff
        self.siemens, self.amp, self.farad, self.current_unit = (
            ("msiemens/cm**2", "uA/cm**2", "uF/cm**2", "amp/meter**2")
            if per_area
            else ("100*nS", "100*pA", "100*pF", "amp")
        )
        self.cell.parameters["C"] = f"1*{self.farad}"

    def constant(self, name, text):
        return _constant(self.draw, self.cell, name, text)

    def is_stiff(self):
        """What is faster than the step stays at its balance, half a step late: first order."""
        if is_stiff := self.may_be_stiff and self.draw.chance(0.6):
            self.case.order = 1
        return is_stiff

    def conductance(self, tag, size, opening, reversal):
        code = (
            f"{self.constant(f'g_{tag}', f'{size}*{self.siemens}')}*{opening}*(v - {reversal}*mV)"
        )
        if self.draw.chance(0.5):
            code = self.cell.expression(f"I_{tag}", code, self.current_unit)
        self.currents.append(code)

    def linoid(self, size, half, slope):
        x = f"(v + {-half}*mV)"
        return self.draw.pick(
            f"{size / slope}/mV*{x}/(1 - exp(-{x}/({slope}*mV)))/ms",
            f"{size}/exprel(-{x}/({slope}*mV))/ms",
            f"-{size / slope}*({x}/mV)/expm1(-{x}/({slope}*mV))*kHz",
        )

    def rate(self, size, sign):
        """A rate in Hz, which rises with v or falls with it."""
        half, slope = self.draw.number(-60, -30) + 0.01, sign * self.draw.number(25, 50)
        return self.draw.pick(
            f"{size}*exp((v + {-half}*mV)/({slope}*mV))/ms",
            f"{size}/(1 + exp(-(v + {-half}*mV)/({slope / 4}*mV)))/ms",
            self.linoid(size, half, slope),
            f"{size}/ms",
        )

    def gate(self, name, opening, closing):
        cell, steady = self.cell, _at_rest(f"({opening})/({opening} + {closing})")
        if self.draw.chance(0.7):
            opening = cell.expression(f"alpha_{name}", opening, "hertz")
            closing = cell.expression(f"beta_{name}", closing, "hertz")
        code = self.draw.pick(
            f"({opening})*(1 - {name}) - ({closing})*{name}",
            f"{opening} - ({opening} + {closing})*{name}",
            f"(({opening})/({opening} + {closing}) - {name})/(1/({opening} + {closing}))",
        )
        cell.rate(name, code, "1", float(steady))
        if self.draw.chance(0.6):
            cell.unset.add(name)
        return name

    def scheme(self, states, steps):
        """`steps` holds the rate from one state to another."""
        cell, draw = self.cell, self.draw
        matrix = np.zeros((len(states), len(states)))
        for (a, b), rate in steps.items():
            matrix[states.index(b), states.index(a)] += _at_rest(rate)
            matrix[states.index(a), states.index(a)] -= _at_rest(rate)
        steady = np.abs(null_space(matrix)[:, 0])
        steps = {(a, b): cell.expression(f"k_{a}_{b}", r, "hertz") for (a, b), r in steps.items()}
        written = states
        if draw.chance(0.35):
            written = states[1:]
            cell.expression(states[0], f"1 - {' - '.join(written)}", "1")
        form = draw.pick("terms", "gathered", "flows")
        flows = {(a, b): f"{rate}*{a}" for (a, b), rate in steps.items()}
        if form == "flows":
            flows = {
                (a, b): cell.expression(f"J_{a}_{b}", f, "hertz") for (a, b), f in flows.items()
            }
        for name in written:
            gains = " + ".join(flow for (_, b), flow in flows.items() if b == name)
            losses = " - ".join(flow for (a, _), flow in flows.items() if a == name)
            if form == "gathered":
                losses = f"({' + '.join(r for (a, _), r in steps.items() if a == name)})*{name}"
            share = steady[states.index(name)] / steady.sum()
            cell.rate(name, f"{gains} - {losses}", "1", float(share))
        # One state alone can be left out only if the others tell what it must be.
        last = written[-1:] if written == states else []
        cell.unset |= {*draw.pick((), written, written, last)}

    def add_gated_current(self, tag):
        draw, cell, name = self.draw, self.cell, f"p{tag}"
        speed = draw.scale(100, 3000) if self.is_stiff() else draw.scale(0.02, 2)
        if draw.chance(0.5):
            self.gate(name, self.rate(speed, 1), self.rate(speed * draw.number(0.5, 2), -1))
        else:
            x = f"(v + {draw.number(35, 65)}*mV)/({draw.pick(1, -1) * draw.number(6, 20)}*mV)"
            goal = draw.pick(f"1/(1 + exp({x}))", f"(1 + tanh({x}))/2")
            tau = draw.pick(
                "1", f"1/cosh({x}/4)", f"(0.5 + exp(-({x})**2))", f"(1 + 1/(1 + abs({x})**2))"
            )
            tau = f"{self.constant(f'tau{tag}', f'{1 / speed:.3g}*ms')}*{tau}"
            cell.rate(name, f"({goal} - {name})/({tau})", "1", float(_at_rest(goal)))
            if draw.chance(0.6):
                cell.unset.add(name)
        power = self.constant(f"power{tag}", str(draw.pick(1, 2, 3, 4, 1.5)))
        self.conductance(tag, draw.number(0.02, 0.15), f"{name}**{power}", draw.pick(-85, -85, -30))

    def add_scheme(self, tag):
        draw, steps = self.draw, {}
        states = [f"s{tag}{k}" for k in range(draw.randint(2, 5))]
        for k, state in enumerate(states[1:], 1):
            other = draw.choice(states[:k])
            speed = draw.scale(100, 5000) if self.is_stiff() else draw.scale(0.05, 2)
            steps[other, state] = self.rate(speed, 1)
            steps[state, other] = self.rate(speed * draw.number(0.3, 2), -1)
        if draw.chance(0.4):
            steps.setdefault((states[-1], states[0]), f"{draw.scale(0.05, 1)}/ms")
        self.scheme(states, steps)
        self.conductance(tag, draw.number(0.03, 0.15), states[-1], -85)

    def add_compartments(self, tag):
        draw, cell = self.draw, self.cell
        names = ["v", *(f"u{tag}{k}" for k in range(draw.randint(1, 3)))]
        joints = {(draw.choice(names[:k]), name) for k, name in enumerate(names) if k}
        if draw.chance(0.3):
            joints.add(("v", names[-1]))
        outward = {name: [] for name in names}
        for a, b in sorted(joints):
            size = draw.scale(100, 10000) if self.is_stiff() else draw.scale(0.05, 3)
            g = self.constant(f"g_{a}_{b}", f"{size}*{self.siemens}")
            outward[a].append(f"{g}*({a} - {b})")
            outward[b].append(f"{g}*({b} - {a})")
        self.currents += outward.pop("v")
        for name, currents in outward.items():
            currents.append(f"{draw.number(0.01, 0.05)}*{self.siemens}*({name} + 65*mV)")
            if draw.chance(0.3):
                opening = f"1/(1 + exp(-({name} + 40*mV)/(9*mV)))"
                currents.append(f"0.1*{self.siemens}*{opening}*({name} + 85*mV)")
            code = f"-({' + '.join(currents)})/({draw.number(0.1, 0.5)}*C)"
            cell.rate(name, code, "volt", f"{REST}*mV")

    def add_calcium(self, tag):
        draw, cell = self.draw, self.cell
        free, bound, z = f"Ca{tag}", f"bound{tag}", "(v/(13.3*mV))"
        force = draw.pick(
            "(120*mV - v)/(30*mV)", f"{z}*(exp(-{z}) - {free}/(2*mM))/(1 - exp(-{z}))"
        )
        entry = f"{draw.number(0.1, 1)}*uM/ms*{force}/(1 + exp(-(v + 45*mV)/(8*mV)))"
        speed = draw.scale(50, 2000) if self.is_stiff() else draw.scale(0.02, 0.3)
        on = self.constant(f"on{tag}", f"{speed}/(uM*ms)")
        off = self.constant(f"off{tag}", f"{speed}/ms")
        total = draw.number(2, 8)
        spare = f"({total}*uM - {bound})"
        if draw.chance(0.5):
            spare = f"buffer{tag}"
        binding = f"({on}*{free}*{spare} - {off}*{bound})"
        if draw.chance(0.5):
            binding = cell.expression(f"binding{tag}", binding, "mmolar/second")
        if spare.isidentifier():
            cell.rate(spare, f"-{binding}", "mmolar", f"{total / 1.1}*uM")
        pump = draw.pick(f"{free}/(3*ms)", f"2*uM/ms*{free}/({free} + 3*uM)")
        cell.rate(free, f"{entry} - {pump} - {binding}", "mmolar", "0.1*uM")
        cell.rate(bound, binding, "mmolar", f"{total / 11}*uM")
        if draw.chance(0.5):
            cell.unset.add(bound)
        hill = draw.pick(1, 2, 4)
        opening = f"{free}**{hill}/({free}**{hill} + (0.7*uM)**{hill})"
        self.conductance(tag, draw.number(0.02, 0.1), opening, -85)

    def add_action_potentials(self):
        draw, cell = self.draw, self.cell
        m = self.linoid(1, -40, 10), "4*exp(-(v + 65*mV)/(18*mV))/ms"
        h = "0.07*exp(-(v + 65*mV)/(20*mV))/ms", "1/(1 + exp(-(v + 35*mV)/(10*mV)))/ms"
        n = self.linoid(0.1, -55, 10), "0.125*exp(-(v + 65*mV)/(80*mV))/ms"
        cell.has_instant_upstroke = draw.pick(False, True)
        if cell.has_instant_upstroke:
            sodium = f"(({m[0]})/({m[0]} + {m[1]}))**3"
        else:
            sodium = f"{self.gate('m', *m)}**3"
        self.conductance("Na", draw.number(100, 130), f"{sodium}*{self.gate('h', *h)}", 50)
        potassium = "n4"
        if draw.chance(0.3):
            steps = {(f"n{k}", f"n{k + 1}"): f"{4 - k}*{n[0]}" for k in range(4)}
            steps |= {(f"n{k + 1}", f"n{k}"): f"{k + 1}*{n[1]}" for k in range(4)}
            self.scheme([f"n{k}" for k in range(5)], steps)
        else:
            potassium = f"{self.gate('n', *n)}**4"
        self.conductance("K", draw.number(30, 38), potassium, -77)
        cell.threshold, self.case.time_scale = draw.pick("v > 0*mV", "-10*mV <= v"), 0.1e-3
        return draw.number(15, 30)

    def add_reset(self):
        draw, cell = self.draw, self.cell
        cell.threshold, cell.reset = "v > -50*mV", f"v = {draw.number(-70, -60)}*mV"
        if draw.chance(0.4):
            # As v runs away, its passes have a length of their own, which dt does not shorten.
            cell.threshold, self.case.time_scale, self.case.order = "v >= -40*mV", 0.1e-3, 1
            self.currents.append(f"-0.1*{self.siemens}*2*mV*exp((v + 52*mV)/(2*mV))")
        if draw.chance(0.4):
            coupling = f"{draw.number(0, 0.05)}*{self.siemens}*(v + 65*mV)"
            cell.rate("w", f"({coupling} - w)/(20*ms)", self.current_unit, f"0*{self.amp}")
            self.currents.append("w")
            cell.reset += f"; w += {draw.number(0.1, 0.5)}*{self.amp}"
        cell.refractory = draw.pick("", f"{draw.number(0.5, 3)}*ms")
        return draw.number(8, 12)

    def finish(self, kind, extras):
        draw, cell = self.draw, self.cell
        kinds = {"action potentials": self.add_action_potentials, "reset": self.add_reset}
        drive = f"{kinds.get(kind, lambda: 3)()}*{self.amp}*gain"
        cell.threshold = cell.threshold or "v > 0*mV"
        if kind not in kinds or draw.chance(0.3):
            drive += f"*(1 + 0.3*sin(2*pi*{draw.number(40, 200)}*Hz*t))"
        self.conductance("leak", draw.number(0.1, 0.15), "1", REST)
        adders = self.add_gated_current, self.add_scheme, self.add_compartments, self.add_calcium
        for tag in "abc"[:extras]:
            draw.choice(adders)(tag)
        flag = "unless refractory" if cell.refractory else ""
        code = f"({drive} + I_input - ({' + '.join(self.currents)}))/C"
        cell.rate("v", code, "volt", f"{REST}*mV", flag)
        return cell


def _gains(draw, size):
    return [draw.number(0.85, 1.3) for _ in range(size)]


def membrane(draw, case):
    """One cell with gates, kinetic schemes, compartments and buffered calcium."""
    kind = draw.pick("action potentials", "reset", "reset", "passive")
    extras = draw.randint(1, 2 if kind == "action potentials" else 3)
    builder = Membrane(draw, case, per_area=draw.chance(0.5), may_be_stiff=draw.chance(0.5))
    cell = builder.finish(kind, extras)
    case.populations.append(Population(cell, _gains(draw, 1)))


def reactions(draw, case):
    """Mass action, in no cell: species in volumes of their own bind, convert and are pumped."""
    cell, unit = Part(), draw.pick("1", "mmolar")
    one = "1" if unit == "1" else "uM"
    species = [f"c{k}" for k in range(draw.randint(3, 5))]
    terms = {name: [] for name in species}
    for k, made in enumerate(species[1:], 1):
        used = draw.choices(species[:k], k=draw.pick(1, 1, 2))
        speed = draw.scale(0.05, 1)
        if draw.chance(0.4):
            speed, case.order = draw.scale(50, 3000), 1
        forward = _constant(draw, cell, f"kf{k}", f"{speed}/ms/{one}**{len(used) - 1}")
        flow = f"{forward}*{'*'.join(used)}"
        if draw.chance(0.75):
            back = _constant(draw, cell, f"kb{k}", f"{speed * draw.number(0.3, 3):.3g}/ms")
            flow += f" - {back}*{made}"
        flow = cell.expression(f"J{k}", flow, f"{unit}/second") if draw.chance(0.5) else f"({flow})"
        for name in used:
            terms[name].append(f"- {flow}")
        terms[made].append(f"+ {flow}")
    terms["c0"].append(f"+ gain*0.2*{one}/ms*(1 + sin({draw.number(0.2, 1)}*t/ms))")
    last = species[-1]
    terms[last].append(draw.pick(f"- {last}/(5*ms)", f"- {one}/ms*{last}/({last} + 2*{one})"))
    for name in draw.sample(species, len(species)):
        code = " ".join(terms[name])
        if draw.chance(0.3):
            code = f"({code})/{_constant(draw, cell, f'volume_{name}', str(draw.number(0.3, 3)))}"
        cell.rate(name, code, unit, f"{draw.pick(0, draw.number(0.1, 1))}*{one}")
    case.populations.append(Population(cell, _gains(draw, 1)))


def feedback(draw, case):
    """Plain variables that read each other through any function, as in a rate model."""
    cell = Part()
    names = [draw.pick("v", "r"), *(f"r{k}" for k in range(draw.randint(1, 3)))]
    forms = (
        "{0}",
        "{0}",
        "tanh({0})",
        "sin({0})",
        "cos({0})",
        "arctan({0})",
        "1/(1 + exp(-{0}))",
        "log(1 + {0}**2)",
        "sqrt(1 + {0}**2)",
        "tanh({0})*tanh({1})",
        "exp(-{0}**2)",
        "log10(2 + sin({0}))",
        "log1p({0}**2)",
        "2**(-{0}**2)",
        "sinh(tanh({0}))",
        "1/exprel({0} - 0.123)",
        "(2 + sin({0}))**cos({1})",
        "tan(sin({0}))",
    )
    for k, name in enumerate(names):
        # Inputs that together are weaker than the leak: no chaos.
        inputs = "".join(
            f" + {draw.number(-0.45, 0.45)}"
            f"*({draw.choice(forms).format(*draw.choices(names, k=2))})"
            for _ in range(2)
        )
        tau = draw.scale(0.5, 8)
        if k and draw.chance(0.2):
            tau, case.order = draw.scale(1e-3, 1e-2), 1
        leak = draw.pick(name, name, f"({name} + {name}**3/3)")
        drive = f"gain*cos({draw.number(0.2, 1)}*t/ms)" if k == 0 else str(draw.number(-1, 1))
        tau = _constant(draw, cell, f"tau{k}", f"{tau}*ms")
        cell.rate(name, f"({drive} - {leak}{inputs})/{tau}", "1", draw.number(-1, 1))
    case.populations.append(Population(cell, _gains(draw, 1)))


def _compared(draw, name, level):
    """`name` is above `level`, or at it."""
    forms = "{0} > {1}", "{0} >= {1}", "{1} < {0}", "{1} <= {0}", "not {0} < {1}", "not {1} >= {0}"
    return f"({draw.choice(forms).format(name, level)})"


def _integrate_and_fire(draw, case):
    """A simple cell with involved rules. `count` takes whole values, where equality matters."""
    cell, tau, case.suits_brian2 = Part(), draw.number(6, 12), True
    cell.parameters["C"] = "100*pF"
    cell.refractory = draw.pick("", "fixed", "fixed", "parameter", "formula", "set by the reset")
    flag = "unless refractory" if cell.refractory and draw.chance(0.85) else ""
    cell.expression("depolarisation", "(v + 65*mV)/(15*mV)", "1")
    drive = f"{draw.number(45, 60)}*mV*gain"
    code = f"({drive} - 15*mV*(depolarisation + w))/({tau}*ms) + I_input/C"
    cell.rate("v", code, "volt", f"{draw.number(-70, -55)}*mV", flag)
    cell.rate("w", f"-w/({draw.number(3, 20)}*ms)", "1", 0, draw.pick("", "", flag))
    cell.variable("count", "1", 0)
    cell.variable("seen", "volt", "0*mV")
    level = _constant(draw, cell, "level", "-50*mV")
    if draw.chance(0.2):
        cell.variable(level := "own_level", "volt", "-51*mV", draw.pick("constant", "shared"))
    above = draw.pick(
        _compared(draw, "v", level),
        _compared(draw, "v", f"{level} + w*mV"),
        _compared(draw, "depolarisation", 1),
    )
    counted = draw.pick(
        _compared(draw, "count", 2), "count == 2", "not count != 2", "count % 3 > 1"
    )
    cell.threshold = draw.pick(
        above,
        f"{above} or {counted}",
        f"{above} or {counted}",
        f"{above} and count != 1 or v > -44*mV",
        f"{above} and (count <= 1 or count == 3) or v > -44*mV",
        f"{above} and t > {draw.number(4, 8)}*ms + 0.7*us",
    )
    resets = [
        draw.pick("v = -65*mV", "v = clip(v - 14*mV, -80*mV, -58*mV)", "v = -62*mV - w*mV"),
        "count = 0",
        draw.pick("w += 0.2", "w = w/2 + 0.3", "w += 0.1*abs(depolarisation)", "w *= 0.5"),
        draw.pick("seen = v", "seen -= w*mV", "old = seen\nseen = old/2 + count*mV"),
    ]
    draw.shuffle(resets)
    if cell.refractory == "set by the reset":
        cell.variable("pause", "second", "0.5*ms")
        resets.append("pause += 0.31*ms")
    if cell.refractory in ("parameter", "formula"):
        cell.parameters["pause"] = "1.23*ms"
    periods = {"fixed": f"{draw.number(0.5, 3)}*ms", "formula": "pause*gain + 0.5*ms", "": ""}
    cell.refractory, cell.reset = periods.get(cell.refractory, "pause"), "\n".join(resets)
    arrivals = [
        draw.pick("v += weight*2*mV", "v += weight*(-80*mV - v)/10", "kick = weight*mV\nv -= kick"),
        "count += 1",
        draw.pick(
            "w += 0.05*weight", "seen = v", "seen += depolarisation*mV", "w = clip(w, 0, 0.2)"
        ),
    ]
    draw.shuffle(arrivals)
    cell.on_spike = "\n".join(arrivals)
    return cell


def _given_spikes(draw, case, target, synapse):
    """Two trains, whose spikes arrive on a whole step and never together."""
    times = [round((2 * k + 1) * 0.5e-3 + 0.05e-3, 9) for k in draw.sample(range(28), 7)]
    trains = [sorted(times[:4]), sorted(times[4:])]
    pairs = [(pre, post) for pre in (0, 1) for post in range(len(case.populations[target].gains))]
    weights = [draw.number(0.3, 2) for _ in pairs]
    delays = [draw.pick(0, 0.2e-3, 1.4e-3) + 0.1e-3 * pre for pre, _ in pairs]
    case.projections.append(Projection(trains, target, synapse, pairs, weights, delays))


def rules(draw, case):
    """Comparisons, resets, refractory periods and on_spike code, on the tuned path."""
    case.populations.append(Population(_integrate_and_fire(draw, case), _gains(draw, 2)))
    _given_spikes(draw, case, 0, None)


def rare_rules(draw, case):
    """The same, with something that only Brian2's own code runs."""
    rules(draw, case)
    cell = case.populations[0].cell
    feature = draw.randrange(7)
    if feature == 0:
        cell.units["count"] = "integer"
    elif feature == 1:
        cell.expression("sampled", "w/2", "1", "constant over dt")
        cell.rates["v"] += " - sampled*mV/ms"
    elif feature == 2:
        cell.rate("wait", "(0.5*ms - wait)/(10*ms)", "second", "0.5*ms")
        cell.refractory, cell.reset = "wait", f"{cell.reset}\nwait += 1*ms"
    else:
        cell.rate("trace", "-trace/ms", "1", 0)
        cell.reset += "\ntrace = 1"
        cell.refractory = {3: "trace > 0.3", 4: "t - lastspike <= 1.505*ms"}.get(feature, "1.2*ms")
        if feature == 5:
            cell.rates["w"] += " + int(not_refractory)/(100*ms)"
        if feature == 6:
            cell.rates["w"] += " + (timestep(t, 2*ms) % 2)/(50*ms)"


def _spiking_synapse(draw):
    synapse = Part(parameters={"g": f"{draw.number(1, 4)}*nS"})
    synapse.current = f"g*s*(v - {draw.pick(0, -80)}*mV)"
    decay = f"s/{_constant(draw, synapse, 'tau_s', f'{draw.number(1, 6)}*ms')}"
    kind = draw.pick("jump", "decay", "rise", "saturating", "depressing", "receptor")
    if kind == "jump":
        return Part(on_spike=f"v += weight*{draw.pick(1.5, -1.5)}*mV")
    if kind == "decay":
        synapse.rate("s", f"-{decay}", "1", 0)
        synapse.on_spike = "s += weight"
    elif kind == "depressing":
        synapse.rate("s", f"-{decay}", "1", 0)
        synapse.rate("x", "(1 - x)/(30*ms)", "1", 1)
        synapse.on_spike, synapse.summed = "used = 0.5*x\ns += 2*used\nx -= used", ("s",)
    else:
        synapse.rate("x", f"-x/({draw.number(0.5, 2)}*ms)", "1", 0)
        opening = "x" if kind == "rise" else "x*(1 - s)"
        synapse.rate("s", f"{opening}/ms - {decay}", "1", 0)
        synapse.on_spike = "x += weight" if kind == "rise" else draw.pick("x += weight", "x = 1")
        synapse.summed = () if kind == "rise" else ("s",)
    if kind == "receptor":
        synapse.rates["s"] = f"x*(1 - s - shut)/ms - {decay} - s/(2*ms) + shut/(9*ms)"
        synapse.rate("shut", "s/(2*ms) - shut/(9*ms)", "1", 0)
        synapse.current += "/(1 + 0.28*exp(-v/(62*mV)))"
    return synapse


def _graded_synapse(draw):
    synapse = Part(parameters={"g": f"{draw.number(2, 8)}*nS"}, current="g*out*(v + 75*mV)")
    release = "1/(1 + exp(-(v_source + 55*mV)/(8*mV)))"
    output = draw.pick("s", release, f"(1 - s)*{release}")
    if output != release:
        synapse.rate("s", f"({release} - s)/({draw.number(1, 5)}*ms)", "1", 0.1)
    synapse.summed = (synapse.expression("out", output, "1"),)
    return synapse


def _connect(draw, case, synapse, source, target):
    sizes = [len(case.populations[k].gains) for k in (source, target)]
    pairs = [(a, b) for a in range(sizes[0]) for b in range(sizes[1])]
    pairs = draw.sample(pairs, draw.randint(2, min(4, len(pairs))))
    weights = [draw.pick(1, draw.number(0.2, 2)) for _ in pairs]
    is_graded = not synapse.on_spike
    # With no delay, Brian2 gives a kick before the reset of the same step, and tcnet after it.
    least = 0.1e-3 if synapse.on_spike.startswith("v +=") else 0.0
    delays = [0 if is_graded else draw.pick(least, 1e-3, draw.number(0.1, 3) * 1e-3) for _ in pairs]
    case.projections.append(Projection(source, target, synapse, pairs, weights, delays))


def _join(draw, case, one, other, size):
    junction = Part(parameters={"g": f"{size}*nS"}, current="g*(neighbours*v - v_neighbours)")
    junction.expression("neighbours", "1", "1")
    junction.expression("v_neighbours", "v_source", "volt")
    junction.summed = tuple(junction.expressions)
    pairs = [(0, 1)] if one == other else [(0, 0), (1, 0), (1, 1)][: draw.randint(1, 3)]
    weights = [draw.number(0.5, 1.5) for _ in pairs]
    back = [(b, a) for a, b in pairs]
    for ends, links in ((one, other), pairs), ((other, one), back):
        case.projections.append(Projection(*ends, junction, links, weights, [0] * len(links)))


def circuit(draw, case):
    """Cells with rules, joined by spikes with weights and delays."""
    cell = _integrate_and_fire(draw, case)
    case.populations.append(Population(cell, _gains(draw, 3)))
    _connect(draw, case, _spiking_synapse(draw), 0, 0)
    _given_spikes(draw, case, 0, draw.pick(None, _spiking_synapse(draw)))


def network(draw, case):
    """Membranes joined by gap junctions, and by graded and spiking synapses."""
    kind = draw.pick("action potentials", "reset", "passive")
    for _ in range(draw.pick(1, 2)):
        builder = Membrane(draw, case, per_area=False, may_be_stiff=False)
        extras = 0 if kind == "action potentials" else draw.pick(0, 1)
        case.populations.append(Population(builder.finish(kind, extras), _gains(draw, 2)))
    last = len(case.populations) - 1
    for link in draw.sample(["gap", "graded", "spiking"], draw.pick(1, 2)):
        if link == "gap":
            is_stiff = kind != "reset" and draw.chance(0.4)
            _join(draw, case, 0, last, draw.scale(1e3, 1e5) if is_stiff else draw.scale(2, 20))
            case.order = 1 if is_stiff else case.order
        elif link == "graded":
            _connect(draw, case, _graded_synapse(draw), 0, last)
        elif kind == "passive":
            _given_spikes(draw, case, last, _spiking_synapse(draw))
        else:
            _connect(draw, case, _spiking_synapse(draw), last, 0)
    # A jump in v is placed to within a step, for gates that are out of phase and for other cells.
    jumps = any(re.match(r"v \+=", link.synapse.on_spike) for link in case.projections)
    is_read = any("v_source" in link.synapse.equations() for link in case.projections)
    if (jumps and kind != "reset") or (is_read and kind == "reset"):
        case.order = 1


FAMILIES = {
    family.__name__: family
    for family in (membrane, reactions, feedback, rules, rare_rules, circuit, network)
}
