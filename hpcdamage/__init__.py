"""Duration of load in wood: damage models, Bayes factors and reliability, over MPI.

The names below are the public interface. They load on first use, so that the command line can
limit threads before NumPy starts.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcdamage.errors import InputError, RunError, Stopped
from hpcdamage.version import __version__

if TYPE_CHECKING:
    from hpcdamage.api import (
        CompareSettings,
        DamageModel,
        Experiment,
        ExperimentSettings,
        FactorsSettings,
        Fit,
        FitSettings,
        GroupSettings,
        History,
        LoadProcess,
        Parameter,
        PlanSettings,
        PredictSettings,
        ReliabilitySettings,
        Results,
        Samples,
        SampleSettings,
        SimulateSettings,
        Source,
        Steps,
        TaskResult,
        ValidateSettings,
        check_law,
        compare,
        factors,
        fit,
        open_results,
        pi_groups,
        plan,
        predict,
        register_load,
        register_model,
        reliability,
        run,
        sample,
        simulate,
        validate,
    )

__all__ = [
    "CompareSettings",
    "DamageModel",
    "Experiment",
    "ExperimentSettings",
    "FactorsSettings",
    "Fit",
    "FitSettings",
    "GroupSettings",
    "History",
    "InputError",
    "LoadProcess",
    "Parameter",
    "PlanSettings",
    "PredictSettings",
    "ReliabilitySettings",
    "Results",
    "RunError",
    "SampleSettings",
    "Samples",
    "SimulateSettings",
    "Source",
    "Steps",
    "Stopped",
    "TaskResult",
    "ValidateSettings",
    "__version__",
    "check_law",
    "compare",
    "factors",
    "fit",
    "open_results",
    "pi_groups",
    "plan",
    "predict",
    "register_load",
    "register_model",
    "reliability",
    "run",
    "sample",
    "simulate",
    "validate",
]


if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'hpcdamage' has no attribute '{name}'")
        return getattr(import_module("hpcdamage.api"), name)


def __dir__() -> list[str]:
    return __all__
