"""Which job keys each Python function takes as keywords, and how `help` comes to show them."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from hpcdamage.schema.base import Schema
from hpcdamage.schema.description import Key, table_of
from hpcdamage.schema.experiment import ExperimentSchema
from hpcdamage.schema.groups import GroupSchema
from hpcdamage.tasks import KINDS
from hpcdamage.tasks.fit.schedule import SCHEDULE_KEYS

F = TypeVar("F", bound=Callable[..., Any])


def _keys(schema: type[Schema], *, but: tuple[str, ...] = ()) -> tuple[Key, ...]:
    return tuple(key for key in table_of(schema).keys if key.name not in but)


# By the name of their type in settings.py. Keys that are ordinary arguments are left out.
SETTINGS = {
    "GroupSettings": _keys(GroupSchema),
    "ExperimentSettings": _keys(ExperimentSchema, but=("data", "standard_rate", "groups")),
    "FitSettings": _keys(KINDS["fit"].schema, but=("model",)),
    "SampleSettings": tuple(
        key
        for key in _keys(KINDS["fit"].schema)
        if key.name in SCHEDULE_KEYS or key.name == "evidence"
    ),
    "SimulateSettings": _keys(KINDS["simulate"].schema, but=("fit",)),
    "CompareSettings": _keys(KINDS["compare"].schema, but=("fits",)),
    "ReliabilitySettings": _keys(KINDS["reliability"].schema, but=("fits",)),
    "PredictSettings": _keys(KINDS["predict"].schema, but=("fits",)),
    "FactorsSettings": _keys(KINDS["factors"].schema, but=("fits",)),
    "ValidateSettings": _keys(KINDS["validate"].schema, but=("fits", "reliability")),
    "PlanSettings": _keys(KINDS["plan"].schema, but=("reliability", "specimens")),
}


def section(title: str, settings: type) -> str:
    """A section of a docstring, with a description of each key."""
    entries = [
        textwrap.fill(
            f"{key.name}: {key.help}",
            96,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
            break_on_hyphens=False,
        )
        for key in SETTINGS[settings.__name__]
    ]
    return "\n".join([f"\n\n{title}:", *entries])


def documented(settings: type) -> Callable[[F], F]:
    """Adds the keys behind **settings to a docstring, and to the signature that notebooks read."""

    def decorate(function: F) -> F:
        function.__doc__ = inspect.cleandoc(function.__doc__ or "") + section(
            "Keyword Args", settings
        )
        signature = inspect.signature(function)
        *arguments, others = signature.parameters.values()
        keywords = [
            inspect.Parameter(key.name, inspect.Parameter.KEYWORD_ONLY, default=key.default)
            for key in SETTINGS[settings.__name__]
        ]
        others = others.replace(annotation=others.empty)
        vars(function)["__signature__"] = signature.replace(
            parameters=[*arguments, *keywords, others]
        )
        return function

    return decorate
