"""Methods that a release has corrected. What an older one computed still opens, but is redone."""

from typing import Any

from hpcdamage.job.identity import Identity
from hpcdamage.record import Record

REVISION = "revision"  # its key in a task's identity, which has none until the first correction
_INTEGRAL = 2, "it could miss a mode of the posterior"
_TOLERANCE = 2, "its search for a tolerance hung on the seed"
_RELIABILITY = 2, "its errors left out the finite number of draws, and its intervals some draws"


def _correction(kind: str, integrates: bool, searches: bool) -> tuple[int, str] | None:
    if kind == "reliability":
        return _RELIABILITY
    return _INTEGRAL if integrates else _TOLERANCE if searches else None


def revision_of(kind: str, plan: Any) -> Identity:
    method = plan.method if kind == "fit" else ""
    integrates = method == "tempering" and plan.model.likelihood_kind == "quadrature"
    correction = _correction(kind, integrates, method == "abc" and plan.tolerance is None)
    return {REVISION: str(correction[0])} if correction else {}


def known_fault(label: str, stored: Record) -> str | None:
    """What was wrong with the method of this stored task, if it has been corrected since."""
    record = stored["record"]
    searched = "pilot" in record.get("abc", {})
    correction = _correction(label.partition(".")[0], "integration" in record, searched)
    is_older = correction and int(stored["identity"].get(REVISION, 1)) < correction[0]
    return correction[1] if correction and is_older else None


def is_outdated(old: Identity, new: Identity) -> bool:
    """Whether the task is by the same method, since corrected. An edit is no correction."""
    kind = ("method", "model.type", "tolerance")
    is_same_kind = all(old.get(key) == new.get(key) for key in kind)
    return is_same_kind and int(old.get(REVISION, 1)) < int(new.get(REVISION, 1))
