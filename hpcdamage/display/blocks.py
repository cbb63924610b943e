"""The sections of the report, and what may go in them."""

from enum import Enum
from typing import NamedTuple

from hpcdamage.display.figures import Picture
from hpcdamage.display.tables import Table


class Part(Enum):
    """The report's sections, in order. All but FIGURE are collapsed, below the first page."""

    FIGURE = "The first page's figure"  # the first one offered; any others go with the answer
    ANSWER = "The answer in full"
    FACTORS = "The table of factors"
    BASIS = "What the answer rests on"
    FORECASTS = "Forecasts of hidden data"
    NEXT_TEST = "The next test"
    DATA = "Data"
    COMPARISONS = "Comparison of models"
    CHECKS = "The fits against the data"
    FITS = "Parameters"
    SERVICE = "Reliability and predictions in detail"
    DIAGNOSTICS = "Diagnostics"
    REPRODUCTION = "Reproducing this run"


class Topic(Enum):
    ANSWER = "The answer"
    ASSUMPTION = "Assumptions"


class Finding(NamedTuple):
    """Some sentences for the first page and the terminal. The lowest `rank` comes first."""

    topic: Topic
    text: str
    rank: int = 5
    is_worrying: bool = False


class Heading(NamedTuple):
    heading: str


class Code(NamedTuple):
    code: str


Block = str | Heading | Code | Table | Picture
Placed = tuple[Part, Block]
