"""A normal kernel density with the bandwidth of Botev, Grotowski and Kroese (2010).

KDEpy has this rule too, but its bandwidth is several times too small, by a factor that depends on
the scale of the sample.
"""

import math

import numpy as np

from hpcdamage.numerics import Array

_CELLS, _STAGES = 2**12, 7
_SQUARES = (math.pi * np.arange(_CELLS)) ** 2  # of the frequencies of a cosine transform


def _plug_in(variance: float, size: int, spectra: Array) -> float:
    """The best variance for the kernel, if `variance` is best for the density's 7th derivative."""
    for order in range(_STAGES, 1, -1):
        seen = slice(int(math.sqrt(80 / variance) / math.pi) + 2)  # the rest are smoothed away
        roughness = 0.5 * spectra[order, seen] @ np.exp(-variance * _SQUARES[seen]) + 1e-300
        moment = math.prod(range(1, 2 * order - 2, 2)) / math.sqrt(math.pi / 2)
        constant = (1 + 0.5 ** (order - 0.5)) / 3
        variance = (constant * moment / (size * roughness)) ** (2 / (2 * order + 1))
    return float(2 * size * math.sqrt(math.pi) * roughness) ** -0.4


def smoothed(sample: Array, low: float, high: float) -> tuple[Array, Array, float]:
    """Points between the bounds, the density there, and the bandwidth."""
    from scipy.fft import dct, idct
    from scipy.optimize import brentq

    width = (high - low) / _CELLS
    cells = np.minimum(((sample - low) / width).astype(np.intp), _CELLS - 1)
    waves = dct(np.bincount(cells, minlength=_CELLS) / len(sample))
    terms = len(sample), np.cumprod([waves**2, *[_SQUARES] * _STAGES], axis=0)
    # Variances are in units of the whole range. A sample with ties gets the narrowest.
    variance, wider = _CELLS**-2.0, 4 * _CELLS**-2.0
    if _plug_in(variance, *terms) > variance:
        while wider < 0.1 and _plug_in(wider, *terms) > wider:
            variance, wider = wider, 4 * wider
        if wider < 0.1:
            variance = brentq(lambda v: _plug_in(v, *terms) - v, variance, wider, rtol=1e-4)
    density = idct(waves * np.exp(-0.5 * variance * _SQUARES)) / width
    return low + width * (np.arange(_CELLS) + 0.5), density, math.sqrt(variance) * (high - low)
