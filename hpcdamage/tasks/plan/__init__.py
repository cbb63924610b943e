"""[plan.NAME]: the test that would narrow K_D most."""

from hpcdamage.tasks.kind import TaskKind
from hpcdamage.tasks.plan import outputs
from hpcdamage.tasks.plan.result import NextTest
from hpcdamage.tasks.plan.schema import PlanSchema
from hpcdamage.tasks.plan.task import cost_estimate, plan, run

KIND = TaskKind(
    PlanSchema,
    plan,
    run,
    NextTest,
    cost_estimate=cost_estimate,
    warnings=lambda result: result.warnings,
    in_units=outputs.in_units,
    summary=outputs.summary,
    rows=outputs.csv_rows,
    files=lambda view: {f"tables/{view.stem}.groups.toml": outputs.job_lines(view).encode()},
    findings=outputs.findings,
    report=outputs.report,
    closing=outputs.closing,
)
