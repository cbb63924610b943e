"""The tables that the terminal and the report share, as text."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hpcdamage.analysis.reliability import CODE_VALUES
from hpcdamage.job.presentation import PREDICTIONS
from hpcdamage.job.results import Results
from hpcdamage.loads.profile import OUTCOME_NAMES
from hpcdamage.numerics.units import Units

Record = dict[str, Any]
UNKNOWN = "n/a"


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def number(value: Any, style: str = ".4g") -> str:
    if value is None or math.isnan(value):
        return UNKNOWN
    if math.isinf(value):
        return "never" if value > 0 else UNKNOWN
    return format(float(value), ",.0f" if style == ".4g" and 1e4 <= abs(value) < 1e9 else style)


def span(ends: Any, style: str = ".4g") -> str:
    return " to ".join(number(end, style) for end in ends)


def with_error(table: Record | None, style: str = ".2f") -> str:
    return (
        f"{number(table['estimate'], style)} ± {number(table['se'], style)}" if table else UNKNOWN
    )


def fit_label(name: str, result: Record) -> str:
    average = " (average)" if "weights" in result and name != "average" else ""
    return name + average + ("" if result["converged"] else " (NOT CONVERGED)")


def groups_table(groups: Record, units: Units, ranges: dict[str, list[str]] | None = None) -> Table:
    rows = []
    for name, group in groups.items():
        test = f"ramp at {units.show(group['rate'], 'rate')}"
        if math.isfinite(group["hold"]):
            test += (
                f", hold {units.show(group['hold'], 'stress')} until "
                f"{units.show(group['duration'], 'time')}"
            )
        test += ", reload" * group["reload"]
        rows.append(
            [
                name,
                test,
                str(sum(group["counts"])),
                *map(str, group["counts"]),
                *(ranges or {}).get(name, []),
            ]
        )
    extra = [f"time [{units.time}]", f"stress [{units.stress}]"] if ranges else []
    return Table("Groups", ["group", "test", "specimens", *OUTCOME_NAMES, *extra], rows)


def parameters_table(name: str, fit: Record, priors: bool = False) -> Table:
    regression, sampled = "least_squares" in fit, "sampler" in fit
    header = ["parameter", "estimate", "standard error" if regression else "sd", "95% interval"]
    header += (
        ["plain s.e."] * regression + ["ESS", "R-hat"] * sampled + ["prior"] * (sampled and priors)
    )
    extra = {
        f"{k} (1988 form)": v
        for k, v in fit.get("least_squares", {}).get("report_form", {}).items()
        if k != "w"
    }
    rows = []
    for parameter, own in (fit["parameters"] | extra).items():
        label = f"{parameter} [{own['unit']}]" if own.get("unit") else parameter
        row = [label, number(own["estimate"]), number(own["sd"], ".3g"), span(own["interval"])]
        row += [number(own["plain_sd"], ".3g")] if regression else []
        row += [number(own["ess"], ".0f"), number(own["rhat"], ".3f")] if sampled else []
        rows.append(row + ([own["prior"]] if sampled and priors else []))
    facts = [
        f"{label} {number(fit[key], '.2f')}"
        for label, key in (("log-likelihood", "log_likelihood"), ("BIC", "bic"))
        if fit[key] is not None
    ]
    facts += [f"log evidence {with_error(fit['log_evidence'])}"] if "log_evidence" in fit else []
    title = f"Fit {fit_label(name, fit)}: {fit['model']} model, {fit['method']}"
    return Table(title + ", on simulated data" * fit["simulated"], header, rows, "; ".join(facts))


def diagnostics_table(name: str, fit: Record) -> Table:
    rows, sampler = [], fit.get("sampler", {})
    if sampler:
        rows.append(
            [
                "chains × temperatures",
                f"{sampler['chains']} × {len(sampler['inverse_temperatures'])}",
            ]
        )
        rows.append(
            [
                "iterations, and draws kept, a chain",
                f"{sampler['iterations']:,}; {sampler['draws']:,}",
            ]
        )
        rows.append(["acceptance at the coldest temperature", f"{sampler['acceptance']:.1%}"])
    if "swap_rates" in sampler:
        rates = sampler["swap_rates"]
        rows.append(
            [
                "swap rates (lowest, median, highest)",
                ", ".join(f"{v:.2f}" for v in np.quantile(rates, [0, 0.5, 1])),
            ]
        )
        rows.append(["round trips", f"{sampler['round_trips']:,}"])
    if "abc" in fit:
        rows.append(
            ["ABC summary and tolerance", f"{fit['abc']['summary']}, {fit['abc']['tolerance']:g}"]
        )
    if "integration" in fit:
        own = fit["integration"]
        rows.append(
            [
                "integration error of the log-likelihood",
                f"{own['sd']:.2f} over the posterior, at {own['points']} points",
            ]
        )
    for method, own in fit.get("log_evidence", {}).items():
        if isinstance(own, dict):
            rows.append([f"log evidence by {method.replace('_', ' ')}", with_error(own)])
    if "kernel_density" in fit:
        rows.append(
            [
                "best kernel-density log-likelihood",
                number(fit["kernel_density"]["log_likelihood"], ".2f"),
            ]
        )
    if "bic_by_breakpoints" in fit:
        rows.append(
            [
                "BIC with 0, 1, ... breakpoints",
                ", ".join(f"{v:.1f}" for v in fit["bic_by_breakpoints"]),
            ]
        )
    if own := fit.get("least_squares"):
        rows.append(["correlation of A and B", f"{own['correlations']['A']['B']:.4f}"])
        for row in own["unexplained"]:
            rows.append(
                [
                    "unexplained specimen",
                    f"group {row['group']}, line {row['line']}, {row['outcome']} at "
                    f"{row['time']:.8g}",
                ]
            )
    return Table(f"Diagnostics of {name}", ["", ""], rows)


def counts_table(name: str, fit: Record) -> Table:
    def cell(own: Record) -> str:
        return f"{own['observed']} / {own['predicted']:.0f} ({span(own['interval'], '.0f')})"

    rows = [[group, *map(cell, phases.values())] for group, phases in fit["counts"].items()]
    return Table(
        f"Counts by phase under {name}",
        ["group", *OUTCOME_NAMES],
        rows,
        "Observed / predicted (95% range of replicated data).",
    )


def adjustment_table(name: str, fits: Record) -> Table:
    rows = [
        [
            fit_label(fit, result),
            f"{own['beta']:g}",
            number(own["estimate"], ".3f"),
            span(own["interval"], ".3f"),
            *(number(own[key], ".3f") for key in ("se", "phi_with_dol", "phi_without_dol")),
        ]
        for fit, result in fits.items()
        for own in result["k_d"]
    ]
    header = ["fit", "beta", "K_D", "95% interval", "MC error", "phi", "phi, no DOL"]
    return Table(f"Reliability {name}: adjustment factor", header, rows)


def curve_table(name: str, fits: Record, most: int = 1000) -> Table:
    rows = []
    for fit, own in fits.items():
        for at in range(0, len(own["phi"]), math.ceil(len(own["phi"]) / most)):
            rows.append(
                [
                    fit_label(fit, own),
                    f"{own['phi'][at]:g}",
                    number(own["pf"][at], ".3g"),
                    number(own["beta"][at], ".2f"),
                    span(own["beta_interval"][at], ".2f"),
                    number(own["beta_se"][at], ".3f"),
                    number(own["beta_without_dol"][at], ".2f"),
                ]
            )
    header = ["fit", "phi", "p_f", "beta", "95% interval", "MC error", "beta, no DOL"]
    return Table(f"Reliability {name}: phi and beta", header, rows)


def code_table() -> Table:
    rows = [
        [
            f"{own['code']} {own['factor']}",
            own["reference"],
            ", ".join(f"{k} {v:g}" for k, v in own["values"].items()),
        ]
        for own in CODE_VALUES
    ]
    note = (
        "K_D here is relative to the short-term test of about a minute, so it is not "
        "directly any of these."
    )
    return Table("Values in design codes", ["factor", "relative to", "values"], rows, note)


def verdict(name: str, comparison: Record) -> str:
    factor = comparison["bayes_factors"][0]
    basis = "the evidence" if comparison["basis"] == "evidence" else "BIC"
    return (
        f"The data favour '{factor['favoured']}' over '{factor['over']}'. The log Bayes factor is "
        f"{number(factor['log_bayes_factor'], '.1f')} by {basis}, which Kass and Raftery call "
        f"\"{factor['evidence']}\" (comparison '{name}')."
    )


def comparison_tables(name: str, comparison: Record) -> Iterator[Table]:
    if "fits" in comparison:
        rows = [
            [
                fit_label(fit, own),
                number(own["log_likelihood"], ".1f"),
                number(own["bic"], ".1f"),
                with_error(own.get("log_evidence")),
                with_error(own.get("loo_difference"), ".1f"),
                number(own["probability"], ".3f"),
                number(own.get("stacking_weight"), ".3f"),
            ]
            for fit, own in comparison["fits"].items()
        ]
        header = [
            "fit",
            "log-lik.",
            "BIC",
            "log evidence",
            "LOO vs best",
            "probability",
            "stacking",
        ]
        yield Table(f"Comparison {name}", header, rows, verdict(name, comparison))
    for test in comparison.get("parameter_tests", []):
        rows = [["all three (Hotelling)", f"T² = {test['t_squared']:.3g}", f"{test['p']:.3g}"]]
        rows += [
            [parameter, f"z = {own['z']:.3g}", f"{own['p']:.3g}"]
            for parameter, own in test["z"].items()
        ]
        title = f"Comparison {name}: do {' and '.join(test['fits'])} share their parameters?"
        yield Table(
            title,
            ["parameter", "statistic", "p"],
            rows,
            "The tests assume fits of different specimens.",
        )


def prediction_table(name: str, fits: Record, units: Units) -> Table:
    rows = []
    for fit, result in fits.items():
        for quantity, (kind, axis) in PREDICTIONS.items():
            if (
                quantity in result
                and axis in (None, "quantile")
                and quantity != "median_residual_life"
            ):
                own = result[quantity]
                at = list(own["quantile"]).index(0.5) if axis else ()
                label = (
                    "median " * bool(axis)
                    + quantity.replace("_", " ")
                    + f" [{units.label(kind)}]" * (kind != "none")
                )
                if np.isfinite(own["estimate"][at]) or (axis and kind == "time"):
                    cells = (
                        number(own["estimate"][at]),
                        span(own["interval"][at]),
                        number(own["se"][at], ".2g"),
                    )
                    rows.append([fit_label(fit, result), label, *cells])
    return Table(
        f"Prediction {name}", ["fit", "quantity", "estimate", "95% interval", "MC error"], rows
    )


def study_tables(name: str, study: Record) -> Iterator[Table]:
    rows, tightness = [], []
    for scenario in study["scenarios"]:
        design = [f"{np.mean(scenario['specimens']):.0f}", f"{scenario['matching']:g}"]
        for parameter, own in scenario["parameters"].items():
            figures = [number(own[key], ".3g") for key in ("truth", "bias", "spread", "mean_se")]
            rows.append(
                [
                    *design,
                    parameter,
                    *figures,
                    " ".join(number(100 * v, ".0f") for v in own["coverage"].values()),
                ]
            )
        for own in scenario.get("k_d", []):
            keys = ("beta", "truth", "mean", "spread", "mean_interval_width", "coverage_95")
            tightness.append(design + [number(own[key], ".3g") for key in keys])
    header = [
        "n",
        "matching",
        "parameter",
        "truth",
        "bias",
        "spread",
        "mean s.e.",
        "cover 50 90 95 99",
    ]
    yield Table(f"Study {name} (simulated)", header, rows)
    header = ["n", "matching", "beta", "true K_D", "mean", "spread", "interval width", "cover 95"]
    yield Table(f"Study {name}: how tight K_D would be (simulated)", header, tightness)


def closing_tables(results: Results) -> list[Table]:
    shown = results.shown
    tables = [parameters_table(name, fit) for name, fit in shown["fit"].items()]
    for name, own in shown["study"].items():
        tables += study_tables(name, own)
    tables += [prediction_table(name, own, results.units) for name, own in shown["predict"].items()]
    for name, own in shown["compare"].items():
        tables += comparison_tables(name, own)
    for name, own in shown["reliability"].items():
        tables += [curve_table(name, own, most=6), adjustment_table(name, own)]
    return [table for table in tables if table.rows]
