"""The Python interface. Under MPI every rank makes the same calls, and gets the same results."""

# ruff: noqa: F401  (hpcdamage.__all__ lists these)
from hpcdamage.analysis.dimensions import check_law, pi_groups
from hpcdamage.api.experiment import Experiment
from hpcdamage.api.jobs import open_results, run
from hpcdamage.api.plugins import register_load, register_model
from hpcdamage.api.results import Results, TaskResult
from hpcdamage.api.sampling import Samples, sample
from hpcdamage.api.settings import (
    CompareSettings,
    ExperimentSettings,
    FactorsSettings,
    FitSettings,
    GroupSettings,
    PlanSettings,
    PredictSettings,
    ReliabilitySettings,
    SampleSettings,
    SimulateSettings,
    ValidateSettings,
)
from hpcdamage.api.steps import (
    Fit,
    compare,
    factors,
    fit,
    plan,
    predict,
    reliability,
    simulate,
    validate,
)
from hpcdamage.loads.history import History
from hpcdamage.loads.processes import LoadProcess, Source, Steps
from hpcdamage.models import DamageModel, Parameter
