"""Hotelling's T^2 and z tests on the 1988 report's parameters, for independent regressions."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import fdtrc, ndtr

from hpcdamage.inference.equations import REPORT_NAMES
from hpcdamage.inference.least_squares import LeastSquares


@dataclass(frozen=True)
class ZTest:
    z: float
    p: float


@dataclass(frozen=True)
class ParameterTest:
    fits: tuple[str, str]
    t_squared: float
    f: float
    p: float
    z: dict[str, ZTest]


def _test(names: tuple[str, str], first: LeastSquares, second: LeastSquares) -> ParameterTest:
    gap = np.array(
        [first.report_form[n].estimate - second.report_form[n].estimate for n in REPORT_NAMES]
    )
    covariance = first.report_covariance + second.report_covariance
    errors = np.sqrt(np.diag(covariance))
    z = gap / errors
    t_squared = float(z @ np.linalg.solve(covariance / np.outer(errors, errors), z))
    freedom = first.specimens_used + second.specimens_used - 6
    f = t_squared * (freedom - 2) / (3 * freedom)
    each = {name: ZTest(own, 2 * ndtr(-abs(own))) for name, own in zip(REPORT_NAMES, z)}
    return ParameterTest(names, t_squared, f, float(fdtrc(3, freedom - 2, f)), each)


def parameter_tests(fits: dict[str, LeastSquares]) -> list[ParameterTest]:
    return [_test((one, other), fits[one], fits[other]) for one, other in combinations(fits, 2)]
