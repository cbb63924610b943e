"""[validate.NAME]: hides some of the data, refits, and forecasts what was hidden."""

from hpcdamage.tasks.kind import TaskKind
from hpcdamage.tasks.validate import outputs, tables
from hpcdamage.tasks.validate.plan import plan
from hpcdamage.tasks.validate.result import Validation
from hpcdamage.tasks.validate.run import cost_estimate, run
from hpcdamage.tasks.validate.schema import ValidateSchema

KIND = TaskKind(
    ValidateSchema,
    plan,
    run,
    Validation,
    cost_estimate=cost_estimate,
    warnings=outputs.warnings_of,
    in_units=outputs.in_units,
    summary=outputs.summary,
    rows=outputs.csv_rows,
    findings=outputs.findings,
    report=outputs.report,
    closing=lambda view: (tables.ranking_table(view), tables.k_d_table(view)),
)
