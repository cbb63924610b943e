"""What a fit finds, in psi and hours. Each method fills in its own optional parts."""

import math
from dataclasses import dataclass
from typing import Any

from hpcdamage.inference.abc_tolerance import ToleranceSearch
from hpcdamage.inference.assessment import Assessment, KernelDensities
from hpcdamage.inference.convergence import SamplerStatistics
from hpcdamage.inference.diagnostics import Marginal
from hpcdamage.inference.evidence import Evidence
from hpcdamage.inference.least_squares import LeastSquares
from hpcdamage.inference.modes import Mode
from hpcdamage.inference.plan import Posterior
from hpcdamage.inference.priors import Prior
from hpcdamage.inference.reweighting import Integration
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array


@dataclass(frozen=True)
class AbcSettings:
    summary: str
    tolerance: float
    tolerances: list[float]  # by rung
    pilot: ToleranceSearch | None = None  # unless the job gave the tolerance


@dataclass(frozen=True, kw_only=True)
class InferenceResult:
    options: dict[str, Any]  # the model's fields, as the data or BIC have settled them
    priors: dict[str, Prior]
    free: list[str]
    theta: Array  # (chain, draw, parameter)
    parameters: dict[str, Marginal]
    converged: bool
    warnings: list[str]
    # Wherever the model has a likelihood for the data.
    assessment: Assessment | None = None
    kernel_density: KernelDensities | None = None
    candidate_bics: list[float] | None = None
    # From chains.
    lp: Array | None = None  # ArviZ's name for the log posterior; here it is a density of z
    modes: list[Mode] | None = None
    sampler: SamplerStatistics | None = None
    integration: Integration | None = None
    log_evidence: Evidence | None = None
    pointwise: Array | None = None  # each row's log-probability, by (chain, draw, row)
    abc: AbcSettings | None = None
    least_squares: LeastSquares | None = None

    def posterior(self, planned: DamageModel) -> Posterior:
        draws = self.theta.reshape(-1, self.theta.shape[2])
        # The integral's error tilts the posterior, in any of the parameters' directions alike.
        tilt = self.integration.sd / math.sqrt(len(self.free)) if self.integration else 0.0
        model = planned.with_options(**self.options)
        return Posterior(model, draws, self.converged, integral_tilt=tilt)
