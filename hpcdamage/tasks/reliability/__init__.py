"""[reliability.NAME]: the phi-beta curve and K_D under a service load."""

from hpcdamage.analysis.code_values import CODE_VALUES
from hpcdamage.analysis.reliability import Reliability
from hpcdamage.tasks.fit.kernels import service_kernels
from hpcdamage.tasks.kind import Correction, Kind
from hpcdamage.tasks.reliability import outputs
from hpcdamage.tasks.reliability.findings import findings
from hpcdamage.tasks.reliability.task import ReliabilityKeys, forecast, in_units, plan, run

_OLD_FAULTS = (
    "its errors left out the finite number of draws, its intervals some draws, and it could "
    "misread a partial table or a wind load"
)
KIND = Kind(
    ReliabilityKeys,
    plan,
    run,
    Reliability,
    forecast=forecast,
    kernels=lambda own: {
        k: v for fit in own.subjects.fits for k, v in service_kernels(fit.plan).items()
    },
    corrections=(Correction(2, _OLD_FAULTS),),
    warnings_by_part=lambda result: (
        (n, w) for n, own in result.fits.items() for w in own.warnings
    ),
    in_units=in_units,
    summary=outputs.summary,
    summary_extras=lambda: {"code_values": CODE_VALUES},
    files=outputs.files,
    findings=findings,
    report=outputs.report,
    closing=outputs.closing,
)
