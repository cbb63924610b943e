"""The keys of a job file and their types. Quantities are converted later, with the job's units."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from hpcdamage import limits


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _number_or_text(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError('should be a number, or text such as "4500 psi"')
    return value


Whole = Annotated[int, BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0, le=1e100)]
Quantity = Annotated[float | str, PlainValidator(_number_or_text)]
Names = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
Size = Annotated[Whole, Field(ge=1, le=limits.SPECIMENS)]
Steps = Annotated[Whole, Field(ge=1, le=limits.ITERATIONS)]
Draws = Annotated[Whole, Field(ge=1, le=limits.DRAWS)]
Correlation = Annotated[float, Field(ge=0, le=1)]
Phi = Annotated[float, Field(ge=1e-3, le=1e3)]
Beta = Annotated[float, Field(ge=0, le=6)]
Phases = Annotated[list[Literal["ramp", "hold", "reload"]], BeforeValidator(_listed)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class UnitNames(Section):
    stress: str = "psi"
    time: str = "h"


class FileOptions(Section):
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    columns: dict[str, str | int] = {}


class DataOptions(FileOptions):
    data: Any = None  # a file name; from Python, also a DataFrame or a dict of columns
    labels: dict[str, str | dict[Literal["group", "outcome"], str]] = {}
    resolution: Quantity | None = None


class Loading(Section):
    rate: Quantity | None = None
    hold: Quantity | None = None
    duration: Quantity | None = None
    reload: bool = False


class Group(Loading, DataOptions):
    counts: dict[Literal["ramp", "hold", "reload", "survived"], Size] = {}


class Experiment(DataOptions):
    standard_rate: Quantity | None = None
    groups: dict[str, dict[str, Any]] = {}


class Fit(Section):
    """Any other key must be an option of the model."""

    model_config = ConfigDict(extra="allow")

    model: str
    method: Literal["tempering", "abc", "least-squares", "given"] | None = None
    groups: Names | None = None
    simulated: str | None = None
    kernel_density: Annotated[Whole, Field(ge=0, le=10_000)] | bool = 0

    chains: Annotated[Whole, Field(ge=1, le=limits.CHAINS)] = 4
    temperatures: Annotated[Whole, Field(ge=1, le=limits.TEMPERATURES)] | None = None
    warmup: Annotated[Whole, Field(ge=0, le=limits.ITERATIONS)] | None = None
    population: Annotated[Whole, Field(ge=0, le=limits.DRAWS)] | None = None
    draws: Draws | None = None
    thin: Steps | None = None
    swap_every: Annotated[Whole, Field(ge=1, le=10_000)] = 5
    ladder: Literal["adaptive", "geometric", "power"] = "adaptive"
    max_temperature: Annotated[float, Field(gt=1, le=1e12)] = 20.0
    priors: Any = None
    start: dict[str, Quantity] = {}
    optimise: bool = True
    proposal: Any = None
    target_ess: Positive | None = None
    target_rhat: Annotated[float, Field(gt=1)] | None = None
    max_draws: Draws | None = None

    evidence: Literal[True, False, "bridge"] = False
    points: Annotated[Whole, Field(ge=16, le=2**20)] | None = None
    integration_tolerance: Positive = 0.3

    tolerance: Positive | Literal["auto"] = "auto"
    summary: Literal["log-time", "strength"] | None = None

    phases: Phases = ["ramp", "hold", "reload"]
    scores: Literal["blom", "exact"] = "blom"
    response: Literal["total-time", "time-under-load"] = "total-time"

    parameters: Any = None


class DrawsFile(FileOptions):
    file: str
    units: dict[str, Any] | None = None


class Recorded(FileOptions):
    history: Any  # a file name, or [time, stress] pairs
    steps: bool = False


class Compare(Section):
    fits: Annotated[Names, Field(min_length=2)]
    weights: Literal["probability", "stacking"] | dict[str, Annotated[float, Field(ge=0)]] = (
        "probability"
    )
    prior: dict[str, Positive] | None = None


class Service(Section):
    load: Any = "residential"
    dead_load: Any = None
    dead_to_live: Annotated[float, Field(ge=0, le=1e6)] = 0.25
    dead_factor: Positive = 1.25
    live_factor: Positive = 1.5
    service_life: Quantity = "50 years"
    characteristic_strength: Quantity | None = None
    phi: Annotated[list[Phi], BeforeValidator(_listed), Field(max_length=200)] = []
    target_beta: Annotated[list[Beta], BeforeValidator(_listed)] = [2.5, 3.0, 3.5]
    lives: Annotated[Whole, Field(ge=100, le=limits.LIVES)] = 100_000
    draws: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    estimator: Literal["conditional", "plain"] = "conditional"
    over_time: bool = True
    over_time_phi: Phi | None = None


class Reliability(Service):
    fits: Names | None = None


class Predict(Loading, FileOptions):
    fits: Names | None = None
    group: str | None = None
    history: Any = None
    steps: bool = False
    age: Quantity | None = None
    times: Annotated[list[Quantity], BeforeValidator(_listed), Field(max_length=2000)] = []
    draws: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    specimens: Annotated[Whole, Field(ge=16, le=2**20)] | None = None
    stress_ratio: bool = True


class Trial(Section):
    groups: Names | None = None
    rate_range: Annotated[list[Quantity], Field(min_length=2, max_length=2)] | None = None


class Simulate(Trial):
    fit: str
    specimens: Size | dict[str, Size] | None = None
    matching: Correlation = 0.0


class Study(Trial):
    fit: str | None = None
    refit: str | dict[str, Any] | None = None
    truth: Literal["fit", "prior"] = "fit"
    specimens: Annotated[
        list[Size | dict[str, Size] | None], BeforeValidator(_listed), Field(min_length=1)
    ] = [None]
    matching: Annotated[list[Correlation], BeforeValidator(_listed), Field(min_length=1)] = [0.0]
    replications: Annotated[Whole, Field(ge=1, le=limits.REPLICATIONS)] = 100
    reliability: dict[str, Any] | None = None


class Document(Section):
    title: str | None = None
    simulated_data: bool = False
    seed: Annotated[Whole, Field(ge=0)] = 1
    plugins: list[str] = []
    units: dict[str, Any] = {}
    experiment: dict[str, Any] = {}
    fit: dict[str, dict[str, Any]] = {}
    simulate: dict[str, dict[str, Any]] = {}
    compare: dict[str, dict[str, Any]] = {}
    reliability: dict[str, dict[str, Any]] = {}
    predict: dict[str, dict[str, Any]] = {}
    study: dict[str, dict[str, Any]] = {}
