"""[study.NAME]: simulated experiments, each fitted, to show how well a design would do."""

from hpcdamage.analysis.study import Study
from hpcdamage.tasks.kind import Correction, Kind
from hpcdamage.tasks.study import outputs
from hpcdamage.tasks.study.task import StudyKeys, forecast, named_in_refit, plan, run

KIND = Kind(
    StudyKeys,
    plan,
    run,
    Study,
    covariates=named_in_refit,
    forecast=forecast,
    corrections=(Correction(2, "it could outlast an edit of its groups"),),
    simulates=True,
    warnings=lambda result: result.warnings,
    in_units=outputs.in_units,
    summary=outputs.summary,
    files=outputs.files,
    findings=outputs.findings,
    report=outputs.report,
    closing=outputs.tables,
)
