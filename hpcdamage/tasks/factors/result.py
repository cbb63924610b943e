"""A table of factors, for each fit and average."""

from dataclasses import dataclass

from hpcdamage.analysis.calibration import IntervalEstimate
from hpcdamage.analysis.code_values import CodeValue


@dataclass(frozen=True)
class Cell:
    load: str
    dead_to_live: float
    k_d: IntervalEstimate
    phi_without_dol: float  # the performance factor that K_D goes with
    on_code_basis: IntervalEstimate  # k_mod, or K_D over that of the standard-term load
    code: CodeValue
    beta: float  # that the load's recommended factor leaves
    k_mod: IntervalEstimate | None = None
    covered_share: float | None = None  # by the tests, of the durations that decide K_D
    share_from_prior: float | None = None  # of K_D's variance


@dataclass(frozen=True)
class Recommendation:
    """The one factor for a load that keeps beta nearest its target, by least squares."""

    load: str
    k_d: IntervalEstimate
    on_code_basis: IntervalEstimate
    code: CodeValue
    beta_range: tuple[float, float]
    k_mod: IntervalEstimate | None = None


@dataclass(frozen=True)
class FactorTable:
    cells: list[Cell]
    recommended: list[Recommendation]
    converged: bool
    refuted: bool | None
    is_uninformed: bool
    warnings: list[str]
    weights: dict[str, float] | None = None  # of an average


@dataclass(frozen=True)
class FactorTables:
    fit: str  # whose table is the answer
    fits: dict[str, FactorTable]
    target_beta: float
    factor: str  # "K_D" or "k_mod"
    code: str
    basis: str  # what the code's values are relative to
    hours: float
