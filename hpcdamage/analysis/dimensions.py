"""Buckingham's pi groups, and a check that a damage law means the same in all units."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hpcdamage.errors import InputError, located, unknown
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import parse_unit

_BASES = ("mass", "length", "time", "temperature", "current", "substance", "luminosity")
_NONE = np.zeros(len(_BASES))
_TRANSCENDENTAL = {"exp", "log", "ln", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh"}
_KEEPING = {"max", "min", "abs", "pos"}


def _exponent(size: Fraction) -> str:
    if size.denominator > 1:
        return f"^({size})"
    return "" if size == 1 else f"^{size}"


@dataclass(frozen=True)
class PiGroup:
    powers: dict[str, Fraction]

    def __str__(self) -> str:
        def factors(sign: int) -> list[str]:
            sizes = {name: sign * power for name, power in self.powers.items() if sign * power > 0}
            return [name + _exponent(size) for name, size in sizes.items()]

        return " / ".join([" * ".join(factors(1)), *factors(-1)])


@dataclass(frozen=True)
class LawCheck:
    """Each problem is a term of the law, and what is wrong with it."""

    problems: tuple[tuple[str, str], ...]

    @property
    def consistent(self) -> bool:
        return not self.problems


def _dimensions(quantities: Mapping[str, str]) -> dict[str, Array]:
    found = {}
    for name, unit in quantities.items():
        with located(name):
            powers = parse_unit("1" if unit.strip() in ("", "-") else unit).dimensionality
        found[name] = np.array([float(powers.get(f"[{base}]", 0)) for base in _BASES])
    return found


def pi_groups(
    quantities: Mapping[str, str], repeating: Sequence[str] | None = None
) -> list[PiGroup]:
    """One group for each quantity that does not repeat. By default the last ones repeat."""
    dimensions = _dimensions(quantities)

    def rank(names: Sequence[str]) -> int:
        return int(np.linalg.matrix_rank([_NONE, *(dimensions[name] for name in names)]))

    if not repeating:
        chosen: list[str] = []
        for name in reversed(dimensions):
            chosen += [name] * (rank([*chosen, name]) > len(chosen))
        repeating = chosen
    for name in repeating:
        if name not in dimensions:
            raise unknown("repeating quantity", name, dimensions)
    needed = rank(list(dimensions))
    if not rank(repeating) == len(repeating) == needed:
        raise InputError(
            f"these quantities have {needed} independent dimensions, so exactly {needed} must "
            f"repeat, and none may be a product of the others; {', '.join(repeating)} do not serve"
        )
    basis = np.reshape([dimensions[name] for name in repeating], (-1, len(_BASES))).T
    groups = []
    for name in (name for name in dimensions if name not in repeating):
        solved = np.linalg.lstsq(basis, -dimensions[name])[0]
        powers = {other: Fraction(v).limit_denominator(1000) for other, v in zip(repeating, solved)}
        groups.append(PiGroup({name: Fraction(1)} | {k: v for k, v in powers.items() if v}))
    return groups


def _named(powers: Array) -> str:
    factors = [
        base if p == 1 else f"{base}^{p:g}" for base, p in zip(_BASES, powers) if abs(p) > 1e-9
    ]
    return f"has dimensions {' '.join(factors)}" if factors else "is dimensionless"


class _Checker:
    """A term's dimensions are None once it is known to be wrong, so each fault is told once."""

    def __init__(self, dimensions: dict[str, Array]) -> None:
        self.dimensions = dimensions
        self.problems: list[tuple[str, str]] = []

    def _require(self, term: ast.expr, wanted: Array | None, because: str) -> bool:
        found = self.of(term)
        if found is not None and wanted is not None and not np.allclose(found, wanted):
            self.problems.append((ast.unparse(term), f"{_named(found)}, but {because}"))
            return False
        return found is not None

    def alike(self, terms: list[ast.expr]) -> Array | None:
        first, *others = [t for t in terms if ast.unparse(t) != "0"] or terms
        wanted = self.of(first)
        for term in others:
            said = "" if wanted is None else _named(wanted)
            self._require(term, wanted, f"must match {ast.unparse(first)}, which {said}")
        return wanted

    def of(self, term: ast.expr) -> Array | None:
        match term:
            case ast.Constant(value=int() | float()):
                return _NONE
            case ast.Name(id=name):
                if name not in self.dimensions:
                    raise unknown("quantity", name, self.dimensions)
                return self.dimensions[name]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                return self.of(operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self.alike(addends(term))
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as operator, right=right):
                first, second = self.of(left), self.of(right)
                if first is None or second is None:
                    return None
                return first + second if isinstance(operator, ast.Mult) else first - second
            case ast.BinOp(left=base, op=ast.Pow(), right=exponent):
                return self._power(base, exponent)
            case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
                return self._power(argument, ast.Constant(0.5))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _TRANSCENDENTAL:
                self._require(argument, _NONE, f"the argument of {name} must be dimensionless")
                return _NONE
            case ast.Call(func=ast.Name(id=name), args=[_, *_] as arguments) if name in _KEEPING:
                return self.alike(arguments)
        known = ", ".join(sorted({"sqrt"} | _TRANSCENDENTAL | _KEEPING))
        raise InputError(f"cannot read '{ast.unparse(term)}'. Use + - * / ^ and {known}.")

    def _power(self, base: ast.expr, exponent: ast.expr) -> Array | None:
        try:
            power = float(Fraction(ast.unparse(exponent).replace(" ", "")))
        except (ValueError, ZeroDivisionError):
            self._require(exponent, _NONE, "an exponent must be dimensionless")
            because = f"no fixed unit can cancel its variable power {ast.unparse(exponent)}"
            return _NONE if self._require(base, _NONE, because) else None
        found = self.of(base)
        return None if found is None else power * found


def addends(term: ast.expr) -> list[ast.expr]:
    if isinstance(term, ast.BinOp) and isinstance(term.op, ast.Add | ast.Sub):
        return addends(term.left) + addends(term.right)
    return [term]


def check_law(law: str, quantities: Mapping[str, str]) -> LawCheck:
    """`law` is an equation such as "mu * rate = exp(-A + B * tau / tau_s)". It is never run."""
    try:
        left, right = (
            ast.parse(side.strip(), mode="eval").body for side in law.replace("^", "**").split("=")
        )
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the law '{law[:80]}'. Write one equation, left = right."
        ) from None
    checker = _Checker(_dimensions(quantities))
    checker.alike(addends(left) + addends(right))
    return LawCheck(tuple(dict.fromkeys(checker.problems)))
