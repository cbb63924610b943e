"""The factors for duration of load in design codes, to show beside a computed K_D."""

import math
from dataclasses import dataclass

from hpcdamage.numerics import HOURS_PER_YEAR


@dataclass(frozen=True)
class CodeFactor:
    code: str
    factor: str
    reference: str  # the load or test that the factors are relative to
    values: dict[str, float]


# Their reference durations differ from each other's, and from the one-minute test behind K_D.
CODE_VALUES = (
    CodeFactor(
        "CSA O86", "K_D", "standard-term load", {"long": 0.65, "standard": 1.0, "short": 1.15}
    ),
    CodeFactor(
        "NDS (LRFD)",
        "lambda",
        "a ten-minute load",
        {"dead": 0.6, "occupancy or snow": 0.8, "wind": 1.0},
    ),
    CodeFactor(
        "Eurocode 5, service classes 1 and 2",
        "k_mod",
        "a five-minute test",
        {"permanent": 0.6, "long": 0.7, "medium": 0.8, "short": 0.9, "instantaneous": 1.1},
    ),
)


@dataclass(frozen=True)
class CodeValue:
    value: float
    duration_class: str
    is_second_hand: bool  # known to us only from other people's programs or notes


_CSA_TERMS = {"permanent": "long", "long": "long", "medium": "standard", "short": "short"}


def csa_value(eurocode_class: str, dead_to_live: float) -> CodeValue:
    """CSA O86's K_D. That of a standard-term load falls where the long-term load is the greater."""
    term, values = _CSA_TERMS[eurocode_class], CODE_VALUES[0].values
    value = values[term]
    if term == "standard" and dead_to_live > 1:
        value = max(values["long"], 1 - 0.5 * math.log10(dead_to_live))
    return CodeValue(value, term, is_second_hand=True)


_MADISON_AT_TEN_YEARS = 0.6206  # `prediction.madison_ratio` at ten years
_DAY = 24.0
_YEAR = HOURS_PER_YEAR
# The factors as shares of short-term strength, by hours under load. Each of Eurocode 5's applies up
# to its time. The NDS's are relative to ten years, so the Madison curve converts them. CSA O86's
# standard term has no one duration, so its factors cannot be put on this basis.
EUROCODE_STEPS = {1 / 60: 1.1, 7 * _DAY: 0.9, _YEAR / 2: 0.8, 10 * _YEAR: 0.7, 100 * _YEAR: 0.6}
FIVE_MINUTE_CODES = ("AS 1720.1 k1",)  # like Eurocode 5, relative to a test of that length
CODE_POINTS = {
    "NDS C_D": {
        hours: factor * _MADISON_AT_TEN_YEARS
        for hours, factor in {
            1 / 6: 1.6,
            7 * _DAY: 1.25,
            _YEAR / 6: 1.15,
            10 * _YEAR: 1.0,
            50 * _YEAR: 0.9,
        }.items()
    },
    "AS 1720.1 k1": {1 / 12: 1.0, 5.0: 0.97, 5 * _DAY: 0.94, 5 * _YEAR / 12: 0.8, 50 * _YEAR: 0.57},
}
