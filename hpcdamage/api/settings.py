"""The types of keyword settings. `make generate` writes this file from the schemas."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

from numpy.typing import NDArray

from hpcdamage.loads.processes import LoadProcess


class GroupSettings(TypedDict, total=False):
    """The settings of a group."""

    sheet: str | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    dates: Literal["day-first", "month-first"] | None
    columns: Mapping[str, str | int | Sequence[str | int] | NDArray[Any] | Mapping[str, Any]]
    history: (
        str
        | PathLike[str]
        | Sequence[Sequence[float | str] | NDArray[Any]]
        | NDArray[Any]
        | Mapping[str, Any]
        | None
    )
    steps: bool
    repeat: int
    labels: Mapping[str, str | Mapping[str, str]]
    skip_lines: int | Sequence[int] | NDArray[Any]
    data: Any
    resolution: float | str | None
    rate: float | str | None
    hold: float | str | None
    duration: float | str | None
    reload: bool
    counts: Mapping[str, int]
    totals: Mapping[str, int]
    short_term_strength: float | str | None
    covariates: Mapping[str, float | str]


class ExperimentSettings(TypedDict, total=False):
    """The settings of `Experiment`."""

    sheet: str | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    dates: Literal["day-first", "month-first"] | None
    columns: Mapping[str, str | int | Sequence[str | int] | NDArray[Any] | Mapping[str, Any]]
    labels: Mapping[str, str | Mapping[str, str]]
    skip_lines: int | Sequence[int] | NDArray[Any]
    resolution: float | str | None
    short_term_strength: float | str | None
    files: Mapping[str, Mapping[str, Any]]


class FitSettings(TypedDict, total=False):
    """The settings of `fit`."""

    method: Literal["tempering", "abc", "least-squares", "given", "prior"] | None
    groups: str | Sequence[str] | None
    simulated: str | None
    covariates: Sequence[str] | Mapping[str, float | str] | str
    damage_covariates: Sequence[str] | Mapping[str, float | str] | str
    categories: str | Sequence[str]
    kernel_density: int | bool
    chains: int
    temperatures: int | None
    warmup: int | None
    population: int | None
    draws: int | None
    thin: int | None
    swap_every: int
    ladder: Literal["adaptive", "geometric", "power"]
    max_temperature: float
    priors: Literal["paper"] | Mapping[str, float | str] | None
    prior_width: float
    start: Mapping[str, float | str]
    optimise: bool
    proposal: Literal["adaptive", "paper"] | Mapping[str, float | str] | None
    target_ess: float | None
    target_rhat: float | None
    max_draws: int | None
    evidence: Literal[True, False, "bridge", "power-posterior"]
    points: int | None
    integration_tolerance: float
    tolerance: float | Literal["auto"]
    summary: Literal["log-time", "strength"] | None
    phases: Literal["ramp", "hold", "reload"] | Sequence[Literal["ramp", "hold", "reload"]]
    scores: Literal["blom", "exact"]
    response: Literal["total-time", "time-under-load"]
    parameters: str | PathLike[str] | Mapping[str, Any] | None
    strength: Literal["lognormal", "weibull", "generalised-gamma"]
    reference_time: float | str
    resolution: float | str
    shape: Literal["broken-power", "two-power"]
    breakpoints: Literal[0, 1, 2, 3] | Literal["auto"]
    level_step: float | str
    median_strength: float | str


class SampleSettings(TypedDict, total=False):
    """The settings of `sample`."""

    chains: int
    temperatures: int | None
    warmup: int | None
    population: int | None
    draws: int | None
    thin: int | None
    swap_every: int
    ladder: Literal["adaptive", "geometric", "power"]
    max_temperature: float
    optimise: bool
    target_ess: float | None
    target_rhat: float | None
    max_draws: int | None
    evidence: Literal[True, False, "bridge", "power-posterior"]


class SimulateSettings(TypedDict, total=False):
    """The settings of `simulate`."""

    groups: str | Sequence[str] | None
    rate_range: Sequence[float | str] | NDArray[Any] | None
    specimens: int | Mapping[str, int] | None
    matching: float


class CompareSettings(TypedDict, total=False):
    """The settings of `compare`."""

    weights: Literal["probability", "stacking"] | Mapping[str, float]
    prior: Mapping[str, float] | None


class ReliabilitySettings(TypedDict, total=False):
    """The settings of `reliability`."""

    format: Literal["canadian", "eurocode"]
    load: str | LoadProcess | Sequence[str | LoadProcess | Mapping[str, Any]] | Mapping[str, Any]
    dead_load: float | str | Mapping[str, Any] | None
    dead_to_live: float
    live_share: float
    dead_factor: float
    live_factor: float
    service_life: float | str
    characteristic_strength: float | str | None
    strength_uncertainty: float | str | Mapping[str, Any] | None
    load_uncertainty: float | str | Mapping[str, Any] | None
    phi: float | Sequence[float] | NDArray[Any]
    target_beta: float | Sequence[float] | NDArray[Any]
    lives: int
    draws: int | None
    estimator: Literal["conditional", "plain"]
    over_time: bool
    over_time_phi: float | None
    material: Literal["timber", "glulam"]
    service_class: Literal[1, 2, 3]
    load_duration: Literal["permanent", "long", "medium", "short", "instantaneous"] | None
    at: Mapping[str, float | str]
    past: Mapping[str, Any] | None
    proof: Mapping[str, Any] | None


class PredictSettings(TypedDict, total=False):
    """The settings of `predict`."""

    sheet: str | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    dates: Literal["day-first", "month-first"] | None
    columns: Mapping[str, str | int | Sequence[str | int] | NDArray[Any] | Mapping[str, Any]]
    history: (
        str
        | PathLike[str]
        | Sequence[Sequence[float | str] | NDArray[Any]]
        | NDArray[Any]
        | Mapping[str, Any]
        | None
    )
    steps: bool
    repeat: int
    rate: float | str | None
    hold: float | str | None
    duration: float | str | None
    reload: bool
    at: Mapping[str, float | str]
    group: str | None
    age: float | str | None
    times: float | str | Sequence[float | str] | NDArray[Any]
    draws: int | None
    specimens: int | None
    stress_ratio: bool


class FactorsSettings(TypedDict, total=False):
    """The settings of `factors`."""

    format: Literal["canadian", "eurocode"]
    load: str | LoadProcess | Sequence[str | LoadProcess | Mapping[str, Any]] | Mapping[str, Any]
    dead_load: float | str | Mapping[str, Any] | None
    dead_to_live: float | Sequence[float] | NDArray[Any]
    live_share: float
    dead_factor: float
    live_factor: float
    service_life: float | str
    characteristic_strength: float | str | None
    strength_uncertainty: float | str | Mapping[str, Any] | None
    load_uncertainty: float | str | Mapping[str, Any] | None
    phi: float | Sequence[float] | NDArray[Any]
    target_beta: float | Sequence[float] | NDArray[Any]
    lives: int
    draws: int | None
    estimator: Literal["conditional", "plain"]
    over_time: bool
    over_time_phi: float | None
    material: Literal["timber", "glulam"]
    service_class: Literal[1, 2, 3]
    load_duration: Literal["permanent", "long", "medium", "short", "instantaneous"] | None
    at: Mapping[str, float | str]
    loads: (
        str
        | LoadProcess
        | Sequence[str | LoadProcess | Mapping[str, Any]]
        | Sequence[
            str | LoadProcess | Sequence[str | LoadProcess | Mapping[str, Any]] | Mapping[str, Any]
        ]
        | Mapping[str, Any]
        | None
    )


class ValidateSettings(TypedDict, total=False):
    """The settings of `validate`."""

    cut_at: float | str | Sequence[float | str] | NDArray[Any]
    leave_out: str | Sequence[str] | Sequence[str | Sequence[str]]


class PlanSettings(TypedDict, total=False):
    """The settings of `plan`."""

    fit: str | None
    max_duration: float | str | None
    candidates: Sequence[Mapping[str, Any]]
    reload: bool
    draws: int
