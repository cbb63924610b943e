"""Eurocode 5's factors, calibrated. In its format phi is k_mod over gamma_M."""

from dataclasses import dataclass

import numpy as np

from hpcdamage.analysis.curves import WITHOUT_DOL, Adjustment, Curves, CurveTable, band, crossings
from hpcdamage.analysis.uncertainty import Shifts, columns, combined, standard_error

_NUDGE = 0.1  # of a standard error, for derivatives


@dataclass(frozen=True)
class CodeDesign:
    """The code's own values for this material and load."""

    gamma_m: float
    k_mod: float
    load_duration: str

    @property
    def phi(self) -> tuple[float, float]:
        """With, and then without, duration of load."""
        return float(f"{self.k_mod / self.gamma_m:.6g}"), float(f"{1 / self.gamma_m:.6g}")


@dataclass(frozen=True)
class Value:
    estimate: float
    interval: tuple[float, float]
    se: float


@dataclass(frozen=True)
class Calibrated:
    """gamma_M reaches the target without duration of load, and k_mod keeps it with."""

    beta: float
    gamma_m: Value
    k_mod: Value


@dataclass(frozen=True)
class Calibration:
    code: CodeDesign
    calibrated: list[Calibrated]
    beta_of_code: Value  # of a member designed with the code's two factors
    beta_of_code_without_dol: Value  # with its gamma_M, a k_mod of 1, and wood that did not weaken


def _gamma_m(curves: Curves, own: Adjustment, log_strength_shifts: Shifts) -> Value:
    shifts = curves.lives_shifts | curves.posterior_shifts
    nudged = np.clip(curves.mean[..., None] + _NUDGE * columns(shifts), 0.0, 1.0)
    moved = (
        np.log(own.phi_without_dol / crossings(curves.phi, nudged, own.beta)[WITHOUT_DOL]) / _NUDGE
    )
    ends = np.cumsum([shifts[source].shape[-1] for source in sorted(shifts)])
    by_source = dict(zip(sorted(shifts), np.split(moved, ends[:-1])))
    error = standard_error(combined([(1.0, by_source), (1.0, log_strength_shifts)]))
    with np.errstate(divide="ignore"):
        each = 1 / curves.draws_phi[own.beta][WITHOUT_DOL]
    low, high = (
        band(np.nan_to_num(each, nan=end, posinf=np.inf), curves.weights)[at]
        for at, end in enumerate((0.0, np.inf))
    )
    return Value(
        1 / own.phi_without_dol, (float(low), float(high)), float(error) / own.phi_without_dol
    )


def calibration(
    code: CodeDesign, curves: Curves, k_d: list[Adjustment], log_strength_shifts: Shifts
) -> Calibration:
    calibrated = [
        Calibrated(
            own.beta,
            _gamma_m(curves, own, log_strength_shifts),
            Value(own.estimate, own.interval, own.se),
        )
        for own in k_d
    ]
    at: CurveTable = curves.table(np.array(code.phi), log_strength_shifts)
    return Calibration(
        code,
        calibrated,
        Value(at.beta[0], tuple(at.beta_interval[0]), at.beta_se[0]),
        Value(
            at.beta_without_dol[1],
            tuple(at.beta_without_dol_interval[1]),
            at.beta_without_dol_se[1],
        ),
    )
