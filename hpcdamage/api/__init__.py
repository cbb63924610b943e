"""The Python interface. Under MPI every rank makes the same calls, and gets the same results."""

from hpcdamage.analysis.dimensions import check_law, pi_groups
from hpcdamage.api.jobs import (
    Experiment,
    Fit,
    compare,
    fit,
    open_results,
    predict,
    reliability,
    run,
    simulate,
)
from hpcdamage.api.plugins import register_load, register_model
from hpcdamage.api.sampling import Samples, sample
from hpcdamage.job.results import Results
from hpcdamage.loads.history import History
from hpcdamage.loads.processes import LoadProcess, Steps
from hpcdamage.models import DamageModel, Parameter

__all__ = [
    "DamageModel",
    "Experiment",
    "Fit",
    "History",
    "LoadProcess",
    "Parameter",
    "Results",
    "Samples",
    "Steps",
    "check_law",
    "compare",
    "fit",
    "open_results",
    "pi_groups",
    "predict",
    "register_load",
    "register_model",
    "reliability",
    "run",
    "sample",
    "simulate",
]
