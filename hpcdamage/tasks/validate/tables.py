"""Tables of a validation."""

from hpcdamage.analysis.forecast import Count
from hpcdamage.display.tables import Table, number, span, with_error, with_interval
from hpcdamage.display.times import time_text
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.task import TaskView
from hpcdamage.tasks.validate.result import Factor, Standing, Validation


def moment_text(count: Count, units: Units) -> str:
    """For a count in the job's units: "by 3 months", or "by 4500 psi on the reload"."""
    if count.phase == "hold":
        return f"by {time_text(count.time * units.time_factor)}"
    return f"by {number(count.stress)} {units.stress} on the {count.phase}"


def _verdict(standing: Standing) -> str:
    if standing.failed:
        return "MISSED"
    if not standing.converged:
        return "NOT CONVERGED"
    return "met" if standing.could_fail else "too vague to tell"


def ranking_table(view: TaskView[Validation]) -> Table:
    rows = []
    for name, standing in view.result.fits.items():
        case, count = view.result.worst(name)
        worst = (
            f"{case.name}: {count.observed} of {count.group} {moment_text(count, view.units)}, "
            f"against {span(count.interval, '.0f')}"
        )
        difference = with_error(standing.difference, ".1f")
        rows.append([name, difference, number(standing.p, ".2g"), _verdict(standing), worst])
    header = ["fit", "log score, less the best", "p", "forecasts", "its worst"]
    note = (
        "The log score sums the log of the chance that the refits gave to each hidden specimen. "
        "p tests all the forecast numbers of broken pieces together; below 0.05 is a miss."
    )
    return Table(f"Validation {view.name}: the fits, ranked by forecast", header, rows, note)


def counts_table(view: TaskView[Validation]) -> Table:
    fits, rows = list(view.result.fits), []
    for case in view.result.cases:
        for counts in zip(*(case.fits[name].counts for name in fits)):
            count = counts[0]
            observed = f"{count.observed}"
            if count.unknown:
                observed += f" to {count.observed + count.unknown}"
            cells = [with_interval(made.predicted, made.interval, ".0f") for made in counts]
            moment = moment_text(count, view.units)
            rows.append([case.name, count.group, moment, f"{observed} of {count.pieces}", *cells])
    note = "Pieces broken, of those whole when last seen. Brackets hold 95% of repeats of the test."
    header = ["case", "group", "", "observed", *fits]
    return Table(f"Validation {view.name}: forecast beside observed", header, rows, note)


def _factor_text(k_d: Factor, converged: bool) -> str:
    text = with_interval(k_d.estimate, k_d.interval)
    return (
        text
        + ("" if converged else " (NOT CONVERGED)")
        + (" (FROM THE PRIOR)" if k_d.is_uninformed else "")
    )


def k_d_table(view: TaskView[Validation]) -> Table:
    fits = view.result.fits
    final = [standing.k_d for standing in fits.values() if standing.k_d]
    if not final:
        return Table("", [], [])
    rows = [["all the data", *(_factor_text(k_d, converged=True) for k_d in final)]]
    for case in view.result.cases:
        forecasts = [case.fits[name] for name in fits]
        rows.append(
            [case.name, *(_factor_text(made.k_d, made.converged) for made in forecasts if made.k_d)]
        )
    title = f"Validation {view.name}: K_D at β = {final[0].beta:g}, from each refit"
    note = (
        "These are from fewer draws and lives than a reliability task's, so they differ a little."
    )
    return Table(title, ["data", *fits], rows, note)
