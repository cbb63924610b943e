"""A column's header, taken apart: a name, a unit, a multiplier, and whatever is left."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from hpcdamage.errors import InputError
from hpcdamage.numerics.units import Units, parse_unit
from hpcdamage.tables.text import folded

_LONGEST_HEADER = 100  # characters; the search for a name takes cubic time
_BRACKETED = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_SUPERSCRIPT = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOGARITHM = re.compile(r"(?i)(?<![a-z])(?:log|ln|lg)(?:_?10|_e)?(?:(?![a-z])|(?-i:(?=[A-Z])))")
# A negative power stays as a leftover: tables use it both for dividing and for having multiplied.
_POWER = r"10 ?(?:\^|\*\*) ?\+?(\d)|1e\+?0?(\d)"
_MULTIPLIER = re.compile(
    rf"(?i)(?<![a-z])(?:(?:in )?(thousand|million)s?(?: of)?|(kilo|k|mega|m)-?(?=cycle))"
    r"|(?:(?<![a-z])x|[×*/]|^|(?<=[(\[])|\bin) ?"
    rf"(?:{_POWER}|(1(?:[, ]?0)+|'?000)(?:'?s\b)?)(?![\d.^])"
    rf"|(?<= )(?:{_POWER})(?!\d)"
)
_PREFIXES = {"thousand": 1e3, "kilo": 1e3, "k": 1e3, "million": 1e6, "mega": 1e6, "m": 1e6}
# Units that may stand anywhere in a header. A known name has the key in their place, so that
# "days to failure" matches "hourstofailure".
_SPELT_OUT = {
    "hours": re.compile(r"(?i)(?:second|sec|minute|hour|hr|day|week|month|year)s?"),
    "psi": re.compile(r"(?i)[pk]si|[kmg]pa|kn|lbf?s?"),
}
_RUN_ON_UNIT = re.compile(r"(?i)(?<=[a-z]{3})(psi|ksi|[kmg]pa|hrs|hours|days)$")


class Header(NamedTuple):
    name: str  # a known one, folded; or empty
    unit: str | None = None
    multiplier: float = 1.0
    is_log: bool = False
    leftover: tuple[str, ...] = ()  # words that are not understood
    remark: str = ""  # text in brackets, other than the unit

    @property
    def is_whole(self) -> bool:
        """Whether it is a known name, with at most a unit and a multiplier."""
        return bool(self.name) and not (self.is_log or self.leftover or self.remark)


@lru_cache(maxsize=1000)
def is_unit(text: str) -> bool:
    try:
        return text == "%" or not parse_unit(text).dimensionless
    except InputError:
        return False


@lru_cache(maxsize=1000)
def kind_of(unit: str | None) -> str | None:
    """Whether a unit is of time, stress or rate, if any. A force counts as a stress."""
    for kind in ("time", "stress", "rate"):
        if unit and any(Units(forces=forces).takes(kind, unit) for forces in (False, True)):
            return kind
    return None


def bare(header: str) -> str:
    """The header without its bracketed parts, case, spacing and punctuation."""
    return folded(_BRACKETED.sub("", header))


def _without_multiplier(text: str) -> tuple[str, float]:
    if not (match := _MULTIPLIER.search(text)):
        return text, 1.0
    written = next(filter(None, match.groups()))
    if written.isalpha():
        multiplier = _PREFIXES.get(written.lower(), 1.0)
    elif len(written) == 1:  # an exponent
        multiplier = 10.0 ** int(written)
    else:
        multiplier = 10.0 ** written.count("0")
    return f"{text[: match.start()]} {text[match.end() :]}", multiplier


def _readings(words: list[str]) -> list[tuple[list[str], str]]:
    """Each way to split words into a name and a unit, which ends them or is spelt out anywhere."""
    readings = []
    for i in range(1, len(words)):
        start = i + 1 if words[i].lower() == "in" else i
        tail = "/".join(words[start:]).replace("/per/", "/")
        # Any other lone letter is more likely a label.
        if (len(tail) > 1 or tail.lower() in ("h", "s", "d", "y", "n", "%")) and is_unit(tail):
            readings.append((words[:i], tail))
    for i, word in enumerate(words):
        for placeholder, pattern in _SPELT_OUT.items():
            if pattern.fullmatch(word):
                readings.append(([*words[:i], placeholder, *words[i + 1 :]], word))
    return sorted(readings, key=lambda reading: not kind_of(reading[1]))  # "t_f, d" is not in F/d


def _longest_name(words: list[str], names: Collection[str]) -> tuple[str, tuple[str, ...]]:
    """The longest known name that consecutive words spell, and the other words."""
    words = [part for word in words for part in re.findall(r"\d+|[^\W\d]+", word)]
    longest, leftover = "", words
    for end in range(len(words) + 1):
        for start in range(end):
            name = folded("".join(words[start:end]))
            if name in names and len(name) > len(longest):
                longest, leftover = name, words[:start] + words[end:]
    return longest, tuple(leftover)


def parse_header(text: str, names: Collection[str] = ()) -> Header:
    """Takes `time [h]`, `time, h`, `t/h`, `time_h`, `time..h.`, `lifeHrs` and `days to failure`."""
    if len(text) > _LONGEST_HEADER:
        return Header("", leftover=(text,))
    text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", text)).replace("\u2212", "-")
    # The word may be part of a known name, as in a user's parameter `log_capacity`.
    name_end = len(_BRACKETED.split(text)[0]) if bare(text) in names else 0
    rest, logarithms = _LOGARITHM.subn(" ", text[name_end:])
    text = text[:name_end] + rest
    text, multiplier = _without_multiplier(text)
    unit = None
    remarks = []
    for in_square, in_round in _BRACKETED.findall(text):
        inside = re.sub(r"^in +", "", (in_square or in_round).strip())
        if is_unit(inside):
            if unit not in (None, inside):  # as in "life (k)(h)", where k is no unit after all
                remarks.append(unit)
            unit = inside
        elif inside not in ("", "-", "1"):
            remarks.append(inside)
    header = Header("", unit, multiplier, is_log=bool(logarithms), remark=" ".join(remarks))
    outside = _RUN_ON_UNIT.sub(r" \1", _BRACKETED.sub(" ", text).strip())
    words = re.findall(r"%|[^\s_.,/%:]+", outside)
    readings = [(words, unit)] if unit else [*_readings(words), (words, None)]
    for name_words, unit in readings:
        stem = "".join(name_words)
        if (name := folded(stem + header.remark)) in names:  # as in "time (to failure)"
            return header._replace(name=name, unit=unit, remark="")
        if (name := folded(stem)) in names:
            return header._replace(name=name, unit=unit)
    # Beside an unknown name, only a unit of time, stress or rate is split off.
    name_words, unit = readings[0] if kind_of(readings[0][1]) else readings[-1]
    name, leftover = _longest_name(name_words, names)
    return header._replace(name=name, unit=unit, leftover=leftover)
