"""The sections of the report, and what may go in them."""

from enum import Enum
from typing import NamedTuple

from hpcdamage.display.figures import Picture
from hpcdamage.display.tables import Table


class Part(Enum):
    ANSWER = "The answer"
    GROUNDS = "What the answer rests on"
    DATA = "Data"
    COMPARISONS = "Comparison of models"
    FITS = "Fits"
    SERVICE = "Reliability and predictions in detail"
    DIAGNOSTICS = "Diagnostics"
    REPRODUCTION = "Reproducing this run"


class Heading(NamedTuple):
    heading: str


class Code(NamedTuple):
    code: str


Block = str | Heading | Code | Table | Picture
Placed = tuple[Part, Block]
