"""Reads what format 1 stored: untyped results, and identities that left some inputs out."""

import hashlib
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcdamage.cluster.context import Context
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.priors import Prior
from hpcdamage.tasks import KINDS
from hpcdamage.tasks.identity import Identity, digest
from hpcdamage.tasks.task import Inputs, Task
from hpcdamage.trees import Tree

_HASHED_COLUMNS = "outcome", "latest", "earliest", "rate", "count"
_PROFILE = "rate", "hold", "duration", "reload"


def wrote(identity: Identity) -> bool:
    return "task" not in identity


def _fit(record: Tree) -> Tree:
    return record | {
        "priors": {name: Prior(*own) for name, own in record["priors"].items()},
        "parameter_units": dict(zip(record["names"], record["parameter_units"])),
        "assessment": record if "bic" in record else None,
    }


def _compare(record: Tree) -> Tree:
    ranking: Tree | None = record | {"weight_shifts": {}} if "fits" in record else None
    return {"ranking": ranking, "parameter_tests": record.get("parameter_tests", [])}


def _predict(record: Tree) -> Tree:
    fits = {
        name: {"converged": own.pop("converged"), "warnings": [], "quantities": own}
        for name, own in record["fits"].items()
    }
    return record | {"fits": fits}


_RESULTS: dict[str, Callable[[Tree], Tree]] = {
    "fit": _fit,
    "compare": _compare,
    "reliability": lambda record: record | {"sample_phi": record["sample_load"]["phi"]},
    "predict": _predict,
}


def migrated(kind: str, stored: Tree) -> Tree:
    record = stored["record"]
    caveats = [text for text in record["warnings"] if text.startswith("It uses the fit")]
    record["warnings"] = [text for text in record["warnings"] if text not in caveats]
    result = _RESULTS.get(kind, dict)(record)
    return stored | {"result": result, "simulated": record["simulated"], "caveats": caveats}


def _data(experiment: Experiment) -> Identity:
    found = {"data.standard_rate": str(experiment.standard_rate)}
    for group in experiment.tested:
        rows = b"".join(group.rows[name].tobytes() for name in _HASHED_COLUMNS)
        facts = {name: getattr(group.profile, name) for name in _PROFILE}
        if group.has_own_loads or group.profile.pattern:  # which format 1 could not have
            facts["loads"] = "their own"
        facts |= {"specimens": group.size, "rows": hashlib.sha256(rows).hexdigest()[:16]}
        found |= {f"data.groups.{group.name}.{key}": str(own) for key, own in facts.items()}
    return found


def identity_of(task: Task[Any, Any], plugins: tuple[str, ...]) -> Identity:
    """The identity that format 1 gave a fit or a simulation. Other kinds are always redone."""
    inner = {"fit": "plan.fit.", "simulate": "plan.design."}.get(task.kind, "nothing")
    unrecorded = r"experiment\.(type|groups.*)" + r"|(.*\.)?model\.code" * bool(plugins)
    found = {
        name: text
        for key, text in task.identity.items()
        if (name := key.removeprefix(inner)) != key and not re.fullmatch(unrecorded, name)
    }
    found |= _data(task.plan.data) if task.kind == "fit" else {"data": "None"}
    found |= {f"needs.{own.label}": digest(identity_of(own, plugins)) for own in task.needs}
    found |= {"revision": str(task.revision)} if task.revision > 1 else {}
    return found | {"seed": str(task.seed), "plugins": str(list(plugins))}


def with_group_order(identity: Identity) -> Identity:
    """Results by row are in this order, which format 1 stored but did not compare."""
    names = (re.fullmatch(r"data\.groups\.(.*)\.specimens", key) for key in identity)
    return identity | {"data.groups": ", ".join(name[1] for name in names if name)}


def can_be_trusted(task: Task[Any, Any], result: Any, result_of: Callable[[str], Any]) -> bool:
    """Format 1 kept a simulation after its groups were edited, so it is checked by repeating it."""
    if task.kind != "simulate":
        return True
    again = KINDS[task.kind].run(Context(), task.plan, Inputs(task, result_of), task.key)
    return list(again.rows) == list(result.rows) and all(
        np.allclose(rows[column], result.rows[name][column], rtol=1e-9, atol=0, equal_nan=True)
        for name, rows in again.rows.items()
        for column in _HASHED_COLUMNS
    )
