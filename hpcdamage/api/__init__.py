"""The Python interface. Under MPI every rank makes the same calls, and gets the same results."""

# ruff: noqa: F401  (hpcdamage.__all__ lists these)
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
