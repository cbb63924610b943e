"""What a task computes and stores: a tree of arrays and plain values."""

from typing import Any, TypeAlias

Record: TypeAlias = dict[str, Any]
