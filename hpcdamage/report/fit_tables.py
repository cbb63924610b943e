"""Tables of data, fits, comparisons and studies."""

import math
from collections.abc import Iterator

import numpy as np

from hpcdamage.loads.profile import OUTCOME_NAMES
from hpcdamage.numerics.units import Units
from hpcdamage.record import Record
from hpcdamage.report.tables import Table, fit_label, number, span, with_error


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
        counts = map(str, [sum(group["counts"]), *group["counts"]])
        rows.append([name, test, *counts, *(ranges or {}).get(name, [])])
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


def modes_table(name: str, fit: Record) -> Table:
    """Empty for one mode. It shows the parameters that set the modes furthest apart."""
    modes = fit.get("modes", [])

    def separation(parameter: str) -> float:
        own = [mode["parameters"][parameter] for mode in modes]
        return np.ptp([t["estimate"] for t in own]) / (sum(t["sd"] for t in own) + 1e-300)

    shown = sorted(fit["parameters"], key=separation, reverse=True)[:3] if len(modes) > 1 else []
    rows = [
        [
            str(place),
            f"{mode['share']:.1%} ± {mode['se']:.1%}",
            *(
                f"{number(t['estimate'], '.3g')} ({span(t['interval'], '.3g')})"
                for t in map(mode["parameters"].get, shown)
            ),
        ]
        for place, mode in enumerate(modes if shown else [], 1)
    ]
    note = (
        "Each mode is a separate way to explain the data. All results weigh them by these shares."
    )
    return Table(f"Modes of {name}", ["mode", "share", *shown], rows, note)


def _diagnostics(fit: Record) -> Iterator[tuple[str, str]]:
    if own := fit.get("sampler"):
        yield "chains × temperatures", f"{own['chains']} × {len(own['inverse_temperatures'])}"
        yield "iterations, and draws kept, a chain", f"{own['iterations']:,}; {own['draws']:,}"
        yield "acceptance at the coldest temperature", f"{own['acceptance']:.1%}"
        if "swap_rates" in own:
            rates = np.quantile(own["swap_rates"], [0, 0.5, 1])
            yield "swap rates (lowest, median, highest)", ", ".join(f"{v:.2f}" for v in rates)
            yield "round trips", f"{own['round_trips']:,}"
    if own := fit.get("abc"):
        yield "ABC summary and tolerance", f"{own['summary']}, {own['tolerance']:g}"
    if own := fit.get("integration"):
        error = f"{own['sd']:.2f} over the posterior, at {own['points']} points"
        yield "integration error of the log-likelihood", error
    for method, own in fit.get("log_evidence", {}).items():
        if isinstance(own, dict):
            yield f"log evidence by {method.replace('_', ' ')}", with_error(own)
    if own := fit.get("kernel_density"):
        yield "best kernel-density log-likelihood", number(own["log_likelihood"], ".2f")
    if "bic_by_breakpoints" in fit:
        bics = ", ".join(f"{bic:.1f}" for bic in fit["bic_by_breakpoints"])
        yield "BIC with 0, 1, ... breakpoints", bics
    if own := fit.get("least_squares"):
        yield "correlation of A and B", f"{own['correlations']['A']['B']:.4f}"
        for row in own["unexplained"]:
            place = f"group {row['group']}, line {row['line']}"
            yield "unexplained specimen", f"{place}, {row['outcome']} at {row['time']:.8g}"


def diagnostics_table(name: str, fit: Record) -> Table:
    return Table(f"Diagnostics of {name}", ["", ""], list(map(list, _diagnostics(fit))))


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
        scores = ["log-lik.", "BIC", "log evidence", "LOO vs best"]
        header = ["fit", *scores, "probability", "stacking"]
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


def study_tables(name: str, study: Record) -> Iterator[Table]:
    rows, tightness = [], []
    for scenario in study["scenarios"]:
        design = [f"{np.mean(scenario['specimens']):.0f}", f"{scenario['matching']:g}"]
        for parameter, own in scenario["parameters"].items():
            figures = [number(own[key], ".3g") for key in ("truth", "bias", "spread", "mean_se")]
            coverage = " ".join(number(100 * share, ".0f") for share in own["coverage"].values())
            rows.append([*design, parameter, *figures, coverage])
        for own in scenario.get("k_d", []):
            keys = ("beta", "truth", "mean", "spread", "mean_interval_width", "coverage_95")
            tightness.append(design + [number(own[key], ".3g") for key in keys])
    performance = ["bias", "spread", "mean s.e.", "cover 50 90 95 99"]
    header = ["n", "matching", "parameter", "truth", *performance]
    yield Table(f"Study {name} (simulated)", header, rows)
    header = ["n", "matching", "beta", "true K_D", "mean", "spread", "interval width", "cover 95"]
    yield Table(f"Study {name}: how tight K_D would be (simulated)", header, tightness)
