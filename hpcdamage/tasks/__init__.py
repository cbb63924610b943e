"""The kinds of task. Each is one file or folder, and one line here."""

from typing import Any

from hpcdamage.tasks import (
    compare,
    factors,
    fit,
    plan,
    predict,
    reliability,
    simulate,
    study,
    validate,
)
from hpcdamage.tasks.kind import TaskKind

# Tasks run in this order, except that each waits for those that it needs.
KINDS: dict[str, TaskKind[Any, Any, Any]] = {
    "fit": fit.KIND,
    "simulate": simulate.KIND,
    "compare": compare.KIND,
    "reliability": reliability.KIND,
    "factors": factors.KIND,
    "predict": predict.KIND,
    "validate": validate.KIND,
    "plan": plan.KIND,
    "study": study.KIND,
}
