"""[fit.NAME]: a damage model's parameters, from the data or as given."""

from hpcdamage.tasks.fit import cost, covariates, outputs, rerun, tables
from hpcdamage.tasks.fit.kernels import kernels
from hpcdamage.tasks.fit.plan import plan
from hpcdamage.tasks.fit.result import FitResult
from hpcdamage.tasks.fit.run import caveats, run, warnings_of
from hpcdamage.tasks.fit.schema import FitSchema
from hpcdamage.tasks.fit.units import in_units
from hpcdamage.tasks.kind import TaskKind

KIND = TaskKind(
    FitSchema,
    plan,
    run,
    FitResult,
    covariates=covariates.covariate_names_in,
    cost_estimate=cost.cost_estimate,
    kernels=kernels,
    corrections=rerun.CORRECTIONS,
    conflicts=rerun.conflicts,
    extends=rerun.extends,
    slimmed=FitResult.slimmed,
    warnings=warnings_of,
    doubts=lambda result: result.doubts,
    caveats=caveats,
    in_units=in_units,
    summary=outputs.summary,
    rows=outputs.csv_rows,
    files=outputs.files,
    report=outputs.report,
    closing=lambda view: (tables.parameters_table(view), tables.modes_table(view)),
    status=lambda view: (tables.parameters_table(view), tables.diagnostics_table(view)),
)
