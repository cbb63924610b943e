"""Gives users' own models and loads a name that jobs can use."""

from collections.abc import Callable

from hpcdamage.errors import InputError
from hpcdamage.loads.presets import LOADS
from hpcdamage.loads.processes import LoadProcess
from hpcdamage.models import MODELS, DamageModel

_BUILT_IN = {"model": frozenset(MODELS), "load": frozenset(LOADS)}


def _check_name(kind: str, name: str) -> None:
    if name in _BUILT_IN[kind]:
        raise InputError(f"'{name}' is a built-in {kind}. Choose another name.")


def register_model(name: str, model: type[DamageModel]) -> None:
    """`model` is a frozen dataclass. Its fields beyond `standard_rate` become keys of a fit."""
    _check_name("model", name)
    MODELS[name] = model


def register_load(name: str, process: Callable[..., LoadProcess]) -> None:
    """`process` is a class or function. Its arguments become keys of the load's table."""
    _check_name("load", name)
    LOADS[name] = process
