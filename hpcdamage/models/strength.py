"""The distribution of the effect that carries strength, for models that offer a choice of it."""

import math
from typing import Literal

import numpy as np

from hpcdamage.models.base import Parameter
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined
from hpcdamage.numerics.skew import SKEW_LIMIT, shape_of

Strength = Literal["lognormal", "weibull", "generalised-gamma"]
# What the kernels are told. NaN means that the skew is the last parameter.
FIXED_SKEW = {"lognormal": 0.0, "weibull": 1.0, "generalised-gamma": math.nan}
# It favours neither sign, and puts the Weibull one standard deviation from the lognormal.
_SKEW = Parameter("skew", "normal(0, 1)", paper_step=0.01, limit=SKEW_LIMIT)


def skew_parameters(strength: Strength) -> tuple[Parameter, ...]:
    return (_SKEW,) if strength == "generalised-gamma" else ()


def skews_of(fixed_skew: float, thetas: Array) -> Array:
    return thetas[:, -1] if math.isnan(fixed_skew) else np.full(len(thetas), fixed_skew)


@inlined
def strength_shape(fixed_skew: float, theta: Array, place: int) -> Array:
    return shape_of(theta[place] if math.isnan(fixed_skew) else fixed_skew)
