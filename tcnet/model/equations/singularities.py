"""Removable 0/0, as in x/(exp(x) - 1), rewritten with `Linoid`, which is finite there."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import sympy
from sympy import Expr, Mul, Rational, S

from tcnet.model.equations.functions import Exp, Less, Linoid, Log, Power, Select, Tanh, power

# Two roots that parameters give are the same one if they agree this well.
_SAME = Rational(1, 10**10)


def without_zero_over_zero(value: Expr) -> Expr:
    """A product or a sum with the same values, and with its limit where it was 0/0."""
    if value.is_Add:
        return _over_common_divisors(value)
    for rewrite in (_as_written, _by_cancelling, _by_value) if value.is_Mul else ():
        if (found := rewrite(value)) is not None:
            return without_zero_over_zero(found)
    return value


def _as_written(product: Expr) -> Expr | None:
    """The usual k*z/(exp(z) - 1), as k*Linoid(z)."""
    for divisor in product.args:
        base, exponent = divisor.as_base_exp()
        constant, rest = base.as_coeff_Add()
        scale, exponential = rest.as_coeff_Mul()
        if exponent != -1 or not isinstance(exponential, Exp) or scale != -constant:
            continue
        (z,) = exponential.args
        for factor in product.args:
            if factor.has(Exp) or not factor.free_symbols & z.free_symbols:
                continue
            ratio = sympy.cancel(factor / z)
            denominator = sympy.denom(ratio).free_symbols
            if (
                not ratio.has(sympy.Add)
                and not denominator & sympy.numer(z.together()).free_symbols
            ):
                others = [f for f in product.args if f is not factor and f is not divisor]
                return Mul(*others, ratio / scale, Linoid(z))
    return None


def _by_cancelling(product: Expr) -> Expr | None:
    """Write a factor that vanishes with z as z times the rest, and cancel z or a factor of it."""
    for factor in product.args:
        base, exponent = factor.as_base_exp()
        if exponent.is_Integer and (found := _vanishing(base)):
            z, rest = found
            # The two sides of the fraction stay apart, or SymPy would cancel some of it unseen.
            others = (product / factor) ** sympy.sign(-exponent)
            for root in _roots(z):
                if (left := _quotient(others, root)) is not None:
                    once = (_quotient(z, root) * rest / left) ** sympy.sign(exponent)
                    return once * base ** (exponent - sympy.sign(exponent))
    # expm1 and sinh come with their z written out.
    roots = {root for call in product.atoms(Linoid) for root in _roots(call.args[0])}
    for factor in product.args if roots else ():
        base, exponent = factor.as_base_exp()
        if exponent.is_Integer and exponent < 0 and not base.atoms(sympy.Function):
            for root in sorted(roots.intersection(_roots(base)), key=str):
                if (left := _quotient(product / factor, root)) is not None:
                    return left / _quotient(base, root) * base ** (exponent + 1)
    return None


def _by_value(product: Expr) -> Expr | None:
    """(a + b*v)/(c + exp((v + d)/k)), which is 0/0 only for some values of its parameters."""
    for divisor in product.args:
        base, exponent = divisor.as_base_exp()
        if exponent != -1 or not (found := _two_exponentials(base)):
            continue
        first, second, z, shared = found
        is_possible = first + second == 0 or (second.is_Symbol and first.is_Number)
        for factor in product.args if is_possible else ():
            for x in _linear_in(factor, z):
                a, b = factor.subs(x, 0) * z.diff(x), z.subs(x, 0) * factor.diff(x)
                is_removable = _agree(a, b) * _agree(first, -second)
                if is_removable != 0:
                    limit = factor.diff(x) / z.diff(x) * Linoid(z) / (first * shared)
                    others = product / factor / divisor
                    above = Select(is_removable, limit, factor)
                    below = Select(is_removable, 1, base)
                    return others * above / below
    return None


def _over_common_divisors(total: Expr) -> Expr:
    """v/(exp(z) - 1) + a/(exp(z) - 1), where only the sum of the numerators vanishes."""
    numerators: dict[Expr, list[Expr]] = defaultdict(list)
    for term in total.args:
        for factor in Mul.make_args(term):
            if factor.is_Pow and factor.exp == -1 and _vanishing(factor.base):
                numerators[factor].append(term)
                break
    for divisor, terms in numerators.items():
        joined = sympy.Add(*(term / divisor for term in terms)) * divisor
        if len(terms) > 1 and (found := without_zero_over_zero(joined)) != joined:
            total = sympy.Add(*(term for term in total.args if term not in terms), found)
    return total


def _linear_in(factor: Expr, z: Expr) -> Iterator[sympy.Symbol]:
    shared = factor.free_symbols & z.free_symbols if factor.is_Add else ()
    for x in sorted(shared, key=lambda symbol: (symbol.name != "v", symbol.name)):
        if all(e.is_polynomial(x) and e.diff(x) != 0 and not e.diff(x).has(x) for e in (factor, z)):
            yield x


def _agree(a: Expr, b: Expr) -> Expr:
    return S.One if a == b else 1 - Less((_SAME * a) ** 2, (a - b) ** 2)


def _vanishing(value: Expr) -> tuple[Expr, Expr] | None:
    """A z and a rest that is not 0 at z = 0, whose product is the value."""
    if isinstance(value, Tanh):
        (z,) = value.args
        return z, 1 / (Linoid(2 * z) + z)
    if found := _two_exponentials(value):
        first, second, z, shared = found
        if first + second == 0:
            return z, first * shared / Linoid(z)
    return None


def _two_exponentials(value: Expr) -> tuple[Expr, Expr, Expr, Expr] | None:
    """The value as (first*exp(z) + second)*shared."""
    if not value.is_Add or len(value.args) != 2:
        return None
    (second, low), (first, high) = sorted(map(_exponential, value.args), key=lambda p: p[1] != 0)
    if high == low:
        return None
    if (ratio := -first / second).is_Number and ratio > 0:
        return -second, second, high - low + Log(ratio), Exp(low)
    return first, second, high - low, Exp(low)


def _exponential(term: Expr) -> tuple[Expr, Expr]:
    """The term as scale*exp(z)."""
    scale, z = S.One, S.Zero
    for factor in Mul.make_args(term):
        base, exponent = factor.as_base_exp()
        if isinstance(base, Exp):
            z += exponent * base.args[0]
        elif isinstance(base, Power) and base.args[0].is_Number and base.args[0] > 0:
            z += exponent * base.args[1] * Rational(float(Log(base.args[0])))
        else:
            scale *= factor
    return scale, z


@lru_cache(maxsize=1024)
def _roots(z: Expr) -> tuple[Expr, ...]:
    """The factors at whose zeros z is 0. Sums come first, as they hold the potential."""
    if z.has(sympy.Float):
        return ()
    factors = (f.as_base_exp() for f in Mul.make_args(sympy.factor(z, deep=False)))
    roots = (base for base, exponent in factors if exponent.is_positive and base.free_symbols)
    return tuple(sorted(roots, key=lambda root: (not root.is_Add, str(root))))


def _quotient(value: Expr, root: Expr) -> Expr | None:
    """value/root, if `root` is a factor of the value."""
    if not root.free_symbols <= value.free_symbols:
        return None
    if value == root:
        return S.One
    if value.is_Mul:
        for factor in value.args:
            if (left := _quotient(factor, root)) is not None:
                return Mul(*(f for f in value.args if f is not factor), left)
    elif value.is_Pow or isinstance(value, Power):
        base, exponent = value.args
        if exponent.is_Integer and exponent > 0 and (left := _quotient(base, root)) is not None:
            return left * power(base, exponent - 1)
    elif value.is_Add:
        return _quotient_of_sum(value, root)
    return None


def _quotient_of_sum(total: Expr, root: Expr) -> Expr | None:
    # Terms with the same functions in them may hold the root only together.
    parts: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
    for term in total.args:
        calls = (
            f for f in Mul.make_args(term) if f.atoms(sympy.Function) - root.atoms(sympy.Function)
        )
        functions = Mul(*calls)
        parts[functions] += term / functions
    quotients = []
    for functions, plain in parts.items():
        if root in _roots(plain):
            quotients.append(functions * sympy.factor(plain / root, deep=False))
        elif (left := _quotient(functions, root)) is not None:
            quotients.append(left * plain)
        else:
            return None
    return sympy.Add(*quotients)
