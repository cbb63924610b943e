"""The factors for duration of load in design codes, to show beside a computed K_D."""

from typing import Any

# Their reference durations differ from each other's, and from the one-minute test behind K_D.
CODE_VALUES: list[dict[str, Any]] = [
    {"code": code, "factor": factor, "reference": reference, "values": values}
    for code, factor, reference, values in [
        ("CSA O86", "K_D", "standard-term load", {"long": 0.65, "standard": 1.0, "short": 1.15}),
        (
            "NDS (LRFD)",
            "lambda",
            "a ten-minute load",
            {"dead": 0.6, "occupancy or snow": 0.8, "wind": 1.0},
        ),
        (
            "Eurocode 5, service classes 1 and 2",
            "k_mod",
            "a five-minute test",
            {"permanent": 0.6, "long": 0.7, "medium": 0.8, "short": 0.9, "instantaneous": 1.1},
        ),
    ]
]
