"""Who failed and who survived, from words, codes and flags in any column."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcdamage.errors import InputError, suggest
from hpcdamage.experiment.vocabulary import OUTCOME_WORDS, SURVIVOR_LETTERS, TICKS, TRUTH, TWO_FACED
from hpcdamage.loads.profile import OUTCOME_NAMES, Outcome
from hpcdamage.numerics import Array
from hpcdamage.tables.columns import IGNORE, split_unit
from hpcdamage.tables.grid import Table
from hpcdamage.tables.numbers import MISSING
from hpcdamage.tables.text import as_code, folded

FAILED, SURVIVED = "failed", "survived"


class Fate(NamedTuple):
    outcome: Outcome | None
    survived: bool | None


def fate_of(words: list[str]) -> Fate:
    """From all that a row says. An empty word says nothing."""
    for word in words:
        if word and folded(word) not in OUTCOME_WORDS:
            raise InputError(
                f"unknown outcome '{word}'. {suggest(word, OUTCOME_NAMES)} Map it, as in "
                f'labels = {{ "{word}" = "failed" }}.'
            )
    outcomes = [OUTCOME_WORDS[folded(word)] for word in words if word]
    claims = {outcome == Outcome.SURVIVED for outcome in outcomes}
    if len(claims) > 1:
        raise InputError("its columns disagree on whether the specimen survived")
    return Fate(
        next((own for own in outcomes if own is not None), None), claims.pop() if claims else None
    )


@dataclass(frozen=True)
class FateColumn:
    """`doubt` is what is said when the data cannot confirm which way round its codes go."""

    title: str
    words: list[str]
    reading: str = ""  # of its codes, if it has any
    reversal: str = ""
    doubt: str = ""  # "note" or "warning"

    def check(self, table: Table, at_end: Array) -> None:
        """`at_end` marks the rows whose time is the end of a test with no reload."""
        if not self.reading:
            return
        failed, survived = (np.array(self.words) == word for word in (FAILED, SURVIVED))
        late, early = failed & at_end, survived & ~at_end
        is_reversed = late.sum() > 1 and early.any() and not (survived & at_end).any()
        if is_reversed and (self.doubt or not (failed & ~at_end).any()):
            raise InputError(
                f"{self.title} was read with {self.reading}. But then all at the end of the test "
                "broke just then, and none survived it. If it is the other way round, set "
                f"{self.reversal}."
            )
        is_confirmed = (survived & at_end).any() and not late.any()
        said = table.warnings if self.doubt == "warning" and not is_confirmed else table.notes
        if self.doubt:
            said.append(
                f"{self.title} was read with {self.reading}. If it is the other way round, set "
                f"{self.reversal}"
            )


def _relabelled(codes: dict[str, str]) -> str:
    other = {FAILED: SURVIVED, SURVIVED: FAILED}
    return (
        "labels = { "
        + ", ".join(f'"{code}" = "{other[word]}"' for code, word in codes.items())
        + " }"
    )


def read_fates(
    table: Table, role: str, position: int, is_mapped: bool, labelled: Callable[[str], str | None]
) -> FateColumn:
    """`labelled` gives the job's own word for a cell, if it has one."""
    texts, title = table.texts(position), table.title(position)
    words = {text: labelled(text) for text in dict.fromkeys(texts)}
    open_ = {
        text: as_code(text)
        for text, word in words.items()
        if not word and text.lower() not in MISSING
    }
    values, codes, doubt = set(open_.values()), {}, ""
    yes, no = (SURVIVED, FAILED) if role == "censored" else (FAILED, SURVIVED)
    is_two_faced = (
        role != "outcome"
        and not is_mapped
        and folded(split_unit(table.names[position])[0]) in TWO_FACED
    )
    if "f" in values and (role == "outcome" or values - TRUTH.keys()) and "t" not in values:
        letters = {"f": FAILED} | dict.fromkeys(SURVIVOR_LETTERS, SURVIVED)
        words |= {text: letters.get(value, text) for text, value in open_.items()}
    elif "2" in values and values <= {"1", "2"} and not any(words.values()):  # as R's Surv has them
        codes = {text: yes if value == "2" else no for text, value in open_.items()}
        doubt = "warning"
    elif values <= (TRUTH.keys() if role != "outcome" else {"0", "1", "true", "false"}):
        codes = {text: yes if TRUTH[value] else no for text, value in open_.items()}
        doubt = (
            "warning"
            if is_two_faced or (values == {"f"} and role == "failed")
            else "note" * (role == "outcome")
        )
    words |= codes
    blanks = [text for text in words if text.lower() in MISSING and not words[text]]
    if blanks and role == "failed" and values and all(TRUTH.get(value) for value in values):
        if values <= set(TICKS):
            words |= dict.fromkeys(blanks, SURVIVED)
        else:
            table.warnings.append(
                f"{title} has empty cells, which were taken as saying nothing. Write 0 for each "
                "survivor."
            )
    known = {text: word or text * (text in open_) for text, word in words.items()}
    if role != "outcome" and (
        odd := [
            t
            for t in open_
            if folded(known[t]) not in (*OUTCOME_WORDS, IGNORE) or len(known[t]) == 1
        ]
    ):
        line = table.lines[texts.index(odd[0])]
        raise InputError(
            f"line {line}: '{odd[0]}' in the {role} column is not yes or no, or 1 or 0. Map it, "
            "as in "
            f'labels = {{ "{odd[0]}" = "failed" }}.'
        )
    reading = " and ".join(f"{code} for {word}" for code, word in sorted(codes.items()))
    opposite = "failed" if role == "censored" else "censored"
    by_column = role != "outcome" and values <= TRUTH.keys()
    reversal = (
        f"columns = {{ {opposite} = {table.in_job(position)} }}"
        if by_column
        else _relabelled(codes)
    )
    return FateColumn(title, [known[text] for text in texts], reading, reversal, doubt)
