"""[compare.NAME]: Bayes factors and cross-validation of fits, and the weights of their average."""

from hpcdamage.analysis.cross_validation import LOO_SHARDS
from hpcdamage.tasks.compare import outputs
from hpcdamage.tasks.compare.schema import CompareSchema
from hpcdamage.tasks.compare.task import Comparison, in_units, plan, run
from hpcdamage.tasks.kind import TaskKind
from hpcdamage.tasks.task import SECONDS_A_FIGURE, CostEstimate

KIND = TaskKind(
    CompareSchema,
    plan,
    run,
    Comparison,
    cost_estimate=lambda plan: CostEstimate(
        shared=SECONDS_A_FIGURE * (1 + len(plan.fits)),
        serial=0.2 * len(plan.fits),
        shards=LOO_SHARDS,
    ),
    needs_whole_results=True,
    warnings=lambda result: result.ranking.warnings if result.ranking else [],
    doubts=lambda result: result.ranking.doubts if result.ranking else [],
    findings=outputs.findings,
    in_units=in_units,
    summary=outputs.summary,
    rows=outputs.csv_rows,
    report=outputs.report,
    closing=outputs.tables,
)
