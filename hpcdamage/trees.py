"""Converts between typed objects and what JSON and HDF5 hold: trees of dicts, lists and arrays."""

import math
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numpy as np

Tree: TypeAlias = dict[str, Any]
T = TypeVar("T")


def row_major(value: Any) -> Any:
    """The same value, with its arrays laid out as they come back from a file.

    The layout sets the order in which NumPy sums, and so a result's last digits.
    """
    if isinstance(value, np.ndarray):
        return np.asarray(value, order="C")
    if isinstance(value, list | tuple):
        return getattr(value, "_make", type(value))(map(row_major, value))
    if isinstance(value, dict):
        return {key: row_major(branch) for key, branch in value.items()}
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{f.name: row_major(getattr(value, f.name)) for f in fields(value)})
    return value


def to_tree(value: Any) -> Any:
    """An optional field, whose default is None, is left out while it is None."""
    if is_dataclass(value):
        return {
            field.name: to_tree(content)
            for field in fields(value)
            if (content := getattr(value, field.name)) is not None or field.default is not None
        }
    if isinstance(value, dict):
        return {key: to_tree(branch) for key, branch in value.items()}
    if isinstance(value, list | tuple):
        return [to_tree(branch) for branch in value]
    if isinstance(value, np.ndarray):
        return row_major(value)
    return value.item() if isinstance(value, np.generic) else value


@cache
def _adapter(kind: Any) -> Any:
    from pydantic import ConfigDict, TypeAdapter  # which ranks that only compute need not load

    # A dataclass takes no settings itself, but inherits those of a tuple around it.
    return TypeAdapter(tuple[kind], config=ConfigDict(arbitrary_types_allowed=True))


def from_tree(kind: type[T], tree: Any) -> T:
    """Keys that the type does not have are passed over."""
    hashable: Any = kind
    return _adapter(hashable).validate_python((tree,))[0]


def to_json(value: Any) -> Any:
    """For strict JSON: lists for arrays, and null for what is not finite."""
    value = value.tolist() if isinstance(value, np.ndarray) else to_tree(value)
    if isinstance(value, dict):
        return {key: to_json(branch) for key, branch in value.items()}
    if isinstance(value, list):
        return [to_json(branch) for branch in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
