"""What a task's result depends on, in a form that can be stored and compared key by key."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.priors import Prior
from hpcdamage.loads.distributions import Distribution

Identity = dict[str, str]


def identity_of(value: Any, path: str = "") -> Identity:
    """Fields at their defaults are left out, so that a new option does not outdate old results."""
    parts: dict[str, Any]
    if isinstance(value, Experiment):
        parts = {"standard_rate": value.standard_rate, "groups": value.fingerprint()}
    elif isinstance(value, Distribution):  # whose last bits may differ between libraries
        return {path: " ".join(f"{own:.8g}" for own in value.at(np.arange(-3.0, 5.0)))}
    elif is_dataclass(value) and not isinstance(value, Prior):
        parts = {"type": type(value).__name__}
        for field in fields(value):
            own = getattr(value, field.name)
            if not (isinstance(own, int | float | str | None) and own == field.default):
                parts[field.name] = own
        parts = {
            name: own
            for name, own in parts.items()
            if not (isinstance(own, tuple | dict) and not own)
        }
    elif isinstance(value, dict):
        parts = value
    elif isinstance(value, tuple | list) and any(map(is_dataclass, value)):
        parts = {str(position): own for position, own in enumerate(value)}
    elif isinstance(value, np.ndarray):
        return {path: hashlib.sha256(value.tobytes()).hexdigest()[:16]}
    elif type(value).__repr__ is object.__repr__:
        parts = {"type": type(value).__name__, **vars(value)}
    else:
        return {path: str(value)}
    return {
        key: text
        for name, own in parts.items()
        for key, text in identity_of(own, f"{path}.{name}" if path else name).items()
    }


def digest(identity: Identity) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def differences(old: Identity, new: Identity) -> dict[str, tuple[str, str]]:
    keys = dict.fromkeys([*old, *new])
    pairs = {key: (old.get(key, "unset"), new.get(key, "unset")) for key in keys}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}
