"""Users' units. Inside the package, stress is in psi (or force in lbf) and time in hours."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

from hpcdamage.errors import InputError
from hpcdamage.numerics import Array

T = TypeVar("T")
# These override Pint, whose year has 8,766 hours and whose lb is a mass. Case is ignored, so that
# "mPa" means MPa.
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "test_year": "y yr yrs year years a",
        "test_month": "mo month months",
        "week": "w wk wks week weeks",
        "day": "d day days",
        "hour": "h hr hrs hour hours",
        "minute": "min mins minute minutes",
        "second": "s sec secs second seconds",
        "force_pound": "lb lbs lbf pound pounds",
        "kilogram_force": "kg kgf",
        "kip": "kip kips",
        "inch": "in",
        **{
            unit: unit.lower()
            for unit in ("psi", "ksi", "Pa", "kPa", "MPa", "GPa", "N", "kN", "mm", "Hz")
        },
        "/": "per",
    }.items()
    for spelling in spellings.split()
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_UNIT = re.compile(r"1?(?:[^\W\d]|[ /*()·]|(?<!\d)\^-?\d(?![\d^]))*")
_MAX_UNIT_LENGTH = 60  # Pint evaluates its text, so only short text that matches _UNIT reaches it
_EXAMPLES = {"stress": "psi or MPa", "time": "s, h or years", "rate": "psi/h or MPa/min"}


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("test_year = 8760 * hour")
    registry.define("test_month = 730 * hour")
    return registry


def parse_unit(text: str) -> Any:
    """The Pint unit for a user's spelling, such as "N/mm2" or "psi per hr"."""
    plain = unicodedata.normalize("NFKC", text).strip().replace("**", "^").replace("\u2212", "-")
    plain = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", plain)
    if (
        len(plain) <= _MAX_UNIT_LENGTH
        and _UNIT.fullmatch(plain)
        and "**" not in plain.replace(" ", "")
    ):
        spelled = re.sub(r"[^\W\d]+", lambda word: _SPELLINGS.get(word[0].lower(), word[0]), plain)
        try:
            return _registry().parse_units(spelled.replace("·", "*"))
        except Exception:  # pint raises half a dozen kinds for malformed text
            pass
    raise InputError(f"'{text}' is not a unit that hpcdamage knows")


@cache
def _ratio(unit: str, canonical: str) -> float | None:
    """The size of `unit` in `canonical` units, or None if their dimensions differ."""
    given, wanted = parse_unit(unit), parse_unit(canonical)
    if given.dimensionality != wanted.dimensionality:
        return None
    return float(_registry().Quantity(1.0, given).to(wanted).magnitude)


def magnitude_in(value: Any, unit: str) -> float:
    """Converts text such as "2 kPa" to `unit`. A bare number is taken to be in `unit` already."""
    number, given_unit = split_quantity(value)
    ratio = _ratio(given_unit, unit) if given_unit else 1.0
    if ratio is None:
        raise InputError(f"'{given_unit}' cannot be turned into {unit}")
    return round_significant(number * ratio)


def round_significant(values: Any) -> Any:
    """Rounds to 13 significant digits, so that a value given in two units has the same bits."""
    if np.ndim(values) == 0:
        return float(f"{values:.13g}")
    return np.reshape([float(f"{value:.13g}") for value in values.ravel().tolist()], values.shape)


@dataclass(frozen=True)
class Units:
    """The job's units, which are those of bare numbers and of results.

    The factors convert to psi and hours. With `forces`, loads are forces and convert to lbf.
    A `kind` is "stress", "time", "rate" or "per_stress". A model's parameter may also be of the
    kind "none", or a logarithm such as "log_stress".
    """

    stress: str = "psi"
    time: str = "h"
    stress_factor: float = 1.0
    time_factor: float = 1.0
    forces: bool = False

    @classmethod
    def named(cls, stress: str = "psi", time: str = "h") -> "Units":
        forces = _ratio(stress, "lbf") is not None
        unscaled = cls(stress, time, forces=forces)
        return replace(
            unscaled,
            stress_factor=unscaled.factor("stress", stress),
            time_factor=unscaled.factor("time", time),
        )

    def factor(self, kind: str, unit: str | None = None) -> float:
        """The factor from `unit`, or by default the job's unit, to psi and hours."""
        if not unit:
            stress, time = self.stress_factor, self.time_factor
            return {
                "stress": stress,
                "time": time,
                "rate": stress / time,
                "per_stress": 1 / stress,
            }[kind]
        forms = {"stress": "{}", "time": "h", "rate": "{}/h", "per_stress": "1/{}"}
        unit = f"1{unit}" if unit.startswith("/") else unit
        internal, other = ("lbf", "psi") if self.forces else ("psi", "lbf")
        if (ratio := _ratio(unit, forms[kind].format(internal))) is not None:
            return ratio
        if _ratio(unit, forms[kind].format(other)) is not None:
            raise InputError(
                f"'{unit}' mixes forces and stresses: this job's loads are in {self.stress}. "
                "Use one kind throughout, and name it as `stress` under [units]."
            )
        wanted = kind.replace("per_stress", "inverse stress")
        raise InputError(
            f"'{unit}' is not a unit of {wanted}, such as {_EXAMPLES.get(kind, '1/psi')}"
        )

    def takes(self, kind: str, unit: str | None) -> bool:
        """Whether `unit` is a unit of this kind."""
        try:
            return self.factor(kind, unit) > 0
        except InputError:
            return False

    def quantity(self, value: Any, kind: str) -> float:
        """A bare number, or text such as "4500 psi", in psi and hours."""
        number, unit = split_quantity(value)
        return round_significant(number * self.factor(kind, unit))

    def affine(self, kind: str, unit: str | None = None) -> tuple[float, float]:
        """The factor and shift to psi and hours. A logarithm is shifted; other kinds are scaled."""
        if kind.startswith("log_"):
            return 1.0, math.log(self.factor(kind[4:], unit))
        return (1.0 if kind == "none" else self.factor(kind, unit)), 0.0

    def to_job_units(self, values: Any, kind: str) -> Any:
        """Converts from psi and hours to the job's units."""
        factor, shift = self.affine(kind)
        with np.errstate(over="ignore"):  # a vague prior's draws reach the largest float
            return (np.asarray(values, float) - shift) / factor

    def converted(
        self, result: T, kind: str, values: Sequence[str], spreads: Sequence[str] = ()
    ) -> T:
        """A copy of a dataclass with the named fields in the job's units.

        `spreads` are differences, such as standard deviations, so they are scaled but not shifted.
        """
        factor, shift = self.affine(kind)
        changes = {}
        for name in (*values, *spreads):
            if (internal := getattr(result, name)) is not None:
                offset = shift if name in values else 0.0
                changes[name] = (np.asarray(internal, float) - offset) / factor
        return replace(cast(Any, result), **changes)

    def to_internal_units(self, values: Any, kind: str, unit: str | None = None) -> Array:
        """Converts from `unit`, or by default the job's units, to psi and hours."""
        factor, shift = self.affine(kind, unit)
        return round_significant(np.asarray(values, float) * factor + shift)

    def label(self, kind: str) -> str:
        if kind.startswith("log_"):
            return f"log {self.label(kind[4:])}"
        stress, time = self.stress, self.time
        inverse = f"1/({stress})" if "/" in stress else f"1/{stress}"
        labels = {"stress": stress, "time": time, "rate": f"{stress}/{time}", "per_stress": inverse}
        return labels.get(kind, "")

    def show(self, value: float, kind: str) -> str:
        return f"{self.to_job_units(value, kind):.7g} {self.label(kind)}"


def split_quantity(value: Any) -> tuple[float, str]:
    """The number and the unit in text such as "4500 psi". A bare number has the unit ""."""
    text = unicodedata.normalize("NFKC", str(value))
    # Groups of three are unambiguous when there are several, or a decimal point follows.
    text = re.sub(
        r"^\s*[1-9]\d{0,2}(?:(?:,\d{3}){2,}|,\d{3}(?=\.)|(?: \d{3})+)",
        lambda digits: re.sub("[, ]", "", digits[0]),
        text,
    )
    match = None if isinstance(value, bool) else _QUANTITY.fullmatch(text)
    if match and match[2].startswith(","):
        raise InputError(f"the comma in '{value}' is ambiguous. Write 4500 or 4.5, with no comma.")
    if not match or not math.isfinite(number := float(match[1].replace("_", ""))):
        raise InputError(f"'{value}' is not a finite number, or a number with its unit")
    return number, match[2]
