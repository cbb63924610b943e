"""[compare.NAME]: which fits can be compared, and how they are averaged."""

from typing import Any

from hpcdamage.analysis.comparison import ComparisonPlan
from hpcdamage.errors import InputError, located
from hpcdamage.job import schema
from hpcdamage.job.task import Task


def _incomparable(fits: list[Task]) -> str | None:
    def data(fit: Task) -> Any:
        assert fit.experiment is not None
        return fit.needs, [group.name for group in fit.experiment.groups if fit.needs or group.size]

    def kind(fit: Task) -> Any:
        model = fit.plan.model
        return model.likelihood_kind == "monte-carlo" and getattr(model, "resolution", True)

    if len(fits) < 2:
        return "it needs two different fits"
    for fit in fits:
        if not data(fit)[1]:
            return f"the fit '{fit.name}' has no data, and so no likelihood"
        if data(fit) != data(fits[0]):
            return (
                f"'{fits[0].name}' and '{fit.name}' are fits of different data, so their "
                "likelihoods cannot be compared"
            )
        if kind(fit) != kind(fits[0]):
            return (
                f"'{fits[0].name}' and '{fit.name}' have different kinds of likelihood (a density, "
                "or the probability of an interval of time), which cannot be compared"
            )
        if fit.experiment and not fit.needs:
            with located(f"fit '{fit.name}'"):
                fit.plan.model.check(fit.experiment)
    return None


def plan_comparison(keys: schema.Compare, fits: list[Task]) -> ComparisonPlan:
    for key, table in (("weights", keys.weights), ("prior", keys.prior)):
        if isinstance(table, dict) and (set(table) != set(keys.fits) or not sum(table.values())):
            listed = ", ".join(keys.fits)
            raise InputError(f"{key} needs a number for each of {listed}, not all zero")
    fault = _incomparable(fits)
    if fault and not all(fit.plan.method == "least-squares" for fit in fits):
        raise InputError(fault)
    by_likelihood = all(
        fit.plan.method == "tempering" and fit.plan.model.likelihood_kind != "monte-carlo"
        for fit in fits
    )
    if keys.weights == "stacking" and not by_likelihood:
        raise InputError('stacking needs every fit to be by likelihood, with method = "tempering"')
    return ComparisonPlan(keys.weights, keys.prior, same_data=not fault)
