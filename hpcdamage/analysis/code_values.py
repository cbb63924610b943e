"""The factors for duration of load in design codes, to show beside a computed K_D."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CodeFactor:
    code: str
    factor: str
    reference: str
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
