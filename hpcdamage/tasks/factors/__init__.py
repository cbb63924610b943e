"""[factors.NAME]: K_D or k_mod over loads and ratios of dead to live load, beside the code's."""

from hpcdamage.tasks.factors import outputs
from hpcdamage.tasks.factors.result import FactorTables
from hpcdamage.tasks.factors.schema import FactorsSchema
from hpcdamage.tasks.factors.task import plan, run
from hpcdamage.tasks.kind import TaskKind
from hpcdamage.tasks.task import SECONDS_A_FIGURE, CostEstimate

KIND = TaskKind(
    FactorsSchema,
    plan,
    run,
    FactorTables,
    cost_estimate=lambda plan: CostEstimate(serial=SECONDS_A_FIGURE),  # its cells are its parts
    warnings=lambda result: result.fits[result.fit].warnings,
    summary=outputs.summary,
    rows=outputs.csv_rows,
    findings=outputs.findings,
    report=outputs.report,
    closing=outputs.tables,
)
