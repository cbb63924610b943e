"""A table of factors. Each cell is a reliability task, run as a part of this one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcdamage.analysis.calibration import IntervalEstimate
from hpcdamage.analysis.code_values import CodeValue, csa_value
from hpcdamage.analysis.one_factor import nearest_factor
from hpcdamage.analysis.reliability_result import FitReliability, Reliability
from hpcdamage.cluster.context import Context
from hpcdamage.display.tables import listed
from hpcdamage.errors import InputError
from hpcdamage.schema.loads import service_of
from hpcdamage.tasks.factors.result import Cell, FactorTable, FactorTables, Recommendation
from hpcdamage.tasks.factors.schema import CELL_DRAWS, FactorsSchema
from hpcdamage.tasks.reliability import task as reliability
from hpcdamage.tasks.reliability.schema import ReliabilitySchema
from hpcdamage.tasks.subjects import Subjects
from hpcdamage.tasks.task import Inputs, PlanningContext, Task

CellTask = Task[reliability.ReliabilityTaskPlan, Reliability]
# CSA O86 gives the standard-term load a factor of 1. This is the papers' case of it.
_STANDARD_TERM = {"load": "residential", "dead_to_live": 0.25}
_IDLE_KEYS = ("phi", "over_time", "over_time_phi", "live_share", "characteristic_strength")


@dataclass(frozen=True)
class Row:
    load: str
    duration_class: str
    cells: tuple[CellTask, ...]  # by ratio


@dataclass(frozen=True)
class FactorsTaskPlan:
    subjects: Subjects
    ratios: tuple[float, ...]
    rows: tuple[Row, ...]
    standard_term: CellTask | None  # None in the Eurocode's format


def _cell_settings(settings: FactorsSchema, **keys: Any) -> ReliabilitySchema:
    stated = settings.model_fields_set - {"loads", "load", "dead_to_live", *_IDLE_KEYS}
    stated |= {"lives", *([] if settings.format == "eurocode" else ["target_beta"])}
    table = {key: getattr(settings, key) for key in stated}
    return ReliabilitySchema(**table, **keys, over_time=False)


def _cell(settings: ReliabilitySchema, case: str, planning: PlanningContext) -> CellTask:
    """All cells have the same random numbers, so that the table is smooth."""
    cell = reliability.plan(settings, planning, default_draws=CELL_DRAWS)
    part = planning.part("reliability", "cell", case, cell)
    return replace(part, stream=part.owner)


def _row(
    settings: FactorsSchema,
    load: Any,
    ratios: list[float],
    taken: list[str],
    planning: PlanningContext,
) -> Row:
    if isinstance(load, dict) and "history" in load:
        raise InputError("a recorded history has no dead load to vary. Give loads by name.")
    keys = {} if load is None else {"load": load}
    service = service_of(_cell_settings(settings, **keys), planning.reading)
    name = load if isinstance(load, str) else service.words
    if name in taken:
        name = f"{name} ({len(taken) + 1})"
    if not service.live_loads:  # so the ratio has no effect
        cells = (_cell(_cell_settings(settings, **keys), name, planning),) * len(ratios)
    else:
        cells = tuple(
            _cell(
                _cell_settings(settings, **keys, dead_to_live=ratio),
                f"{name} at {ratio!r}",
                planning,
            )
            for ratio in ratios
        )
    return Row(name, service.duration_class, cells)


def plan(settings: FactorsSchema, planning: PlanningContext) -> FactorsTaskPlan:
    reading = planning.reading
    reading.unused(settings.stated(*_IDLE_KEYS), "on a table of factors")
    if settings.loads is not None and settings.stated("load"):
        raise InputError("give either `loads` or `load`")
    ratios = sorted(set(settings.dead_to_live))
    rows: list[Row] = []
    for load in settings.loads or [settings.load if settings.stated("load") else None]:
        rows.append(_row(settings, load, ratios, [row.load for row in rows], planning))
    standard_term = None
    if settings.format != "eurocode":
        case = "{load} at {dead_to_live!r}".format(**_STANDARD_TERM)
        cells = {cell.case: cell for row in rows for cell in row.cells}
        standard_term = cells.get(case) or _cell(
            _cell_settings(settings, **_STANDARD_TERM), case, planning
        )
    return FactorsTaskPlan(
        rows[0].cells[0].plan.subjects, tuple(ratios), tuple(rows), standard_term
    )


def _k_d(curve: FitReliability) -> IntervalEstimate:
    [k_d] = curve.k_d
    return IntervalEstimate(k_d.estimate, k_d.interval, k_d.se)


def _weighted(factors: list[IntervalEstimate], shares: Any, estimate: float) -> IntervalEstimate:
    """Cells share their draws and lives, so their errors and intervals move together."""
    mean, low, high, se = shares @ np.array(
        [(each.estimate, *each.interval, each.se) for each in factors]
    )
    scale = estimate / mean
    return IntervalEstimate(estimate, (float(scale * low), float(scale * high)), float(scale * se))


def _on_code_basis(curve: FitReliability, standard_term: FitReliability | None) -> IntervalEstimate:
    if curve.eurocode:
        return curve.eurocode.calibrated[0].k_mod
    assert standard_term
    k_d, reference = _k_d(curve), _k_d(standard_term).estimate
    low, high = k_d.interval
    return IntervalEstimate(
        k_d.estimate / reference, (low / reference, high / reference), k_d.se / reference
    )


def _code_value(row: Row, curve: FitReliability, ratio: float = 0.0) -> CodeValue:
    if curve.eurocode:
        code = curve.eurocode.code
        return CodeValue(code.k_mod, code.load_duration, is_second_hand=False)
    return csa_value(row.duration_class, ratio)


def _covered_share(curve: FitReliability) -> float | None:
    """None for parameters that came without their tests."""
    durations = curve.durations
    return durations.covered_share if durations and durations.longest_test else None


def _share_from_prior(curve: FitReliability) -> float | None:
    prior = curve.prior_sensitivity
    return prior.share_from_prior if prior and np.isfinite(prior.share_from_prior) else None


def _table(plan: FactorsTaskPlan, fit: str, inputs: Inputs) -> FactorTable:
    standard_term = inputs[plan.standard_term].fits[fit] if plan.standard_term else None
    cells, recommended = [], []
    places: dict[str, list[str]] = {}  # by warning
    for row in plan.rows:
        curves = [inputs[cell].fits[fit] for cell in row.cells]
        k_ds = [_k_d(curve) for curve in curves]
        rebased = [_on_code_basis(curve, standard_term) for curve in curves]
        factor, betas, shares = nearest_factor(curves)
        for ratio, curve, k_d, on_basis, beta in zip(
            plan.ratios, curves, k_ds, rebased, betas.tolist()
        ):
            code, phi = _code_value(row, curve, ratio), curve.k_d[0].phi_without_dol
            cells.append(
                Cell(
                    row.load,
                    ratio,
                    k_d,
                    phi,
                    on_basis,
                    code,
                    beta,
                    k_mod=on_basis if curve.eurocode else None,
                    covered_share=_covered_share(curve),
                    share_from_prior=_share_from_prior(curve),
                )
            )
            # The curve's warnings are of values of phi that the table does not show.
            for warning in (text for text in curve.warnings if "K_D" in text):
                places.setdefault(warning, []).append(f"{row.load} at {ratio:g}")
        on_basis = _weighted(rebased, shares, factor * rebased[0].estimate / k_ds[0].estimate)
        recommended.append(
            Recommendation(
                load=row.load,
                k_d=_weighted(k_ds, shares, factor),
                on_code_basis=on_basis,
                code=_code_value(row, curves[0]),
                beta_range=(float(betas.min()), float(betas.max())),
                k_mod=on_basis if curves[0].eurocode else None,
            )
        )
    warnings = [
        text if len(where) == len(cells) else f"For {listed(where, most=4)}: {text}"
        for text, where in places.items()
    ]
    curve = curves[0]
    return FactorTable(
        cells,
        recommended,
        curve.converged,
        curve.refuted,
        bool(curve.is_uninformed),
        warnings,
        curve.weights,
    )


def run(context: Context, plan: FactorsTaskPlan, inputs: Inputs, key: int) -> FactorTables:
    cell = plan.rows[0].cells[0]
    first, service = inputs[cell], cell.plan.service
    return FactorTables(
        fit=first.leading_fit,
        fits={fit: _table(plan, fit, inputs) for fit in first.fits},
        target_beta=service.target_beta[0],
        factor="k_mod" if service.code else "K_D",
        code="Eurocode 5" if service.code else "CSA O86",
        basis="a five-minute test" if service.code else "the standard-term load",
        hours=service.load.hours,
    )
