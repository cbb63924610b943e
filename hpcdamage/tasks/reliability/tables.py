"""Tables of reliability, and of what it rests on."""

import math
from dataclasses import replace

from hpcdamage.analysis.code_values import CODE_VALUES
from hpcdamage.analysis.reliability_result import FitReliability, Reliability
from hpcdamage.display.specimens import specimen_text
from hpcdamage.display.tables import UNKNOWN, Table, fit_label, number, span, with_interval
from hpcdamage.experiment.specimen_names import Specimen
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.task import TaskView

_SHOWN_SPECIMENS = 3  # for each fit; the summary has more


def curve_label(name: str, curve: FitReliability) -> str:
    label = fit_label(name, curve, is_average=bool(curve.weights))
    return f"{label} (FROM THE PRIOR)" if curve.is_uninformed else label


def strength_note(view: TaskView[Reliability]) -> str:
    fits_by_strength: dict[str, list[str]] = {}
    for name, curve in view.result.fits.items():
        if curve.characteristic_strength:
            strength = f"{curve.characteristic_strength:.5g} {view.units.stress}"
            fits_by_strength.setdefault(strength, []).append(name)
    if not fits_by_strength:
        return "φ multiplies the recorded load."
    strengths = "; ".join(
        f"{strength} for {', '.join(names)}" if len(fits_by_strength) > 1 else strength
        for strength, names in fits_by_strength.items()
    )
    return f"φ multiplies a characteristic strength of {strengths}."


def adjustment_table(view: TaskView[Reliability]) -> Table:
    rows = [
        [
            curve_label(fit, curve),
            f"{adjustment.beta:g}",
            number(adjustment.estimate, ".3f"),
            span(adjustment.interval, ".3f"),
            number(adjustment.se, ".3f"),
            number(adjustment.phi_with_dol, ".3f"),
            number(adjustment.phi_without_dol, ".3f"),
        ]
        for fit, curve in view.result.fits.items()
        for adjustment in curve.k_d
    ]
    header = ["fit", "beta", "K_D", "95% interval", "MC error", "phi", "phi, no DOL"]
    return Table(f"Reliability {view.name}: adjustment factor", header, rows)


def eurocode_table(view: TaskView[Reliability]) -> Table:
    rows = []
    note = ""
    for fit, curve in view.result.fits.items():
        if calibration := curve.eurocode:
            code_betas = calibration.beta_of_code, calibration.beta_of_code_without_dol
            for target in calibration.calibrated:
                cells = (
                    with_interval(value.estimate, value.interval)
                    for value in (target.k_mod, target.gamma_m, *code_betas)
                )
                rows.append([curve_label(fit, curve), f"{target.beta:g}", *cells])
            code = calibration.code
            note = (
                f"The code has k_mod {code.k_mod:g} (duration class: "
                f"{code.load_duration}) and gamma_M {code.gamma_m:g}. Its beta is that of "
                "a member designed with those; with no DOL, with its gamma_M alone, in wood that "
                "did not weaken. k_mod is relative to a five-minute test, as the code's is."
            )
            if code.design_loads:
                note += (
                    f" This member carries {code.design_loads:g} times the live load that it "
                    "is designed for, so it is not the code's case."
                )
    header = ["fit", "target beta", "k_mod", "gamma_M", "beta of the code", "with no DOL"]
    return Table(f"Reliability {view.name}: calibrated for Eurocode 5", header, rows, note)


def curve_table(view: TaskView[Reliability], rows_per_fit: int = 1000) -> Table:
    """A curve with more points than `rows_per_fit` is thinned evenly."""
    rows = [
        [
            curve_label(fit, curve),
            f"{curve.phi[point]:g}",
            number(curve.pf[point], ".3g"),
            number(curve.beta[point], ".2f"),
            span(curve.beta_interval[point], ".2f"),
            number(curve.beta_se[point], ".3f"),
            number(curve.beta_without_dol[point], ".2f"),
        ]
        for fit, curve in view.result.fits.items()
        for point in range(0, len(curve.phi), math.ceil(len(curve.phi) / rows_per_fit))
    ]
    header = ["fit", "phi", "p_f", "beta", "95% interval", "MC error", "beta, no DOL"]
    return Table(f"Reliability {view.name}: phi and beta", header, rows)


def code_table() -> Table:
    rows = [
        [
            f"{code.code} {code.factor}",
            code.reference,
            ", ".join(f"{term} {value:g}" for term, value in code.values.items()),
        ]
        for code in CODE_VALUES
    ]
    note = (
        "K_D here is relative to the short-term test of about a minute, so it is not "
        "directly any of these."
    )
    return Table("Values in design codes", ["factor", "relative to", "values"], rows, note)


def prior_table(view: TaskView[Reliability]) -> Table:
    rows = []
    for fit, curve in view.result.fits.items():
        if sensitivity := curve.prior_sensitivity:
            share = sensitivity.share_from_prior
            rows.append(
                [
                    curve_label(fit, curve),
                    f"{sensitivity.beta:g}",
                    *(number(k_d, ".3f") for k_d in (sensitivity.estimate, *sensitivity.k_d)),
                    UNKNOWN if math.isnan(share) else f"{share:.0%}",
                    sensitivity.parameter or "",
                ]
            )
    header = ["fit", "beta", "K_D", "wider priors", "narrower", "variance from prior", "mostly of"]
    note = (
        "Wider and narrower raise the priors to the powers 0.8 and 1.25, which changes their "
        "spreads by 11%. The variance is that of K_D over the draws."
    )
    return Table(f"Reliability {view.name}: K_D and the prior", header, rows, note)


def _in_psi_and_hours(specimen: Specimen, units: Units) -> Specimen:
    return replace(
        specimen,
        time=specimen.time * units.time_factor,
        stress=specimen.stress * units.stress_factor,
    )


def influence_table(view: TaskView[Reliability]) -> Table:
    rows = []
    for fit, curve in view.result.fits.items():
        for influence in (curve.influential_specimens or [])[:_SHOWN_SPECIMENS]:
            specimen = _in_psi_and_hours(influence, view.units)
            name = specimen_text(specimen, view.lines, view.units).removeprefix("the piece of ")
            change = f"{number(influence.change, '+.3f')} ± {number(influence.change_se, '.3f')}"
            if not influence.reliable:
                change += " (rough)"
            rows.append(
                [curve_label(fit, curve), name, number(influence.k_d_without, ".3f"), change]
            )
    header = ["fit", "specimen", "K_D without it", "change"]
    note = (
        "Check these records first. Rough means that the fit leans on the specimen too heavily for "
        "reweighting to tell: refit without it."
    )
    return Table(f"Reliability {view.name}: the specimens that move K_D most", header, rows, note)
