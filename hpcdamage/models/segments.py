"""What the kernels that walk through a history have in common."""

from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined
from hpcdamage.numerics.lanes import Lanes, load, maximum, splat


@inlined
def segment_lanes(values: Array, segment: int, start: int) -> Lanes:
    """A segment's value for each specimen, whether they share a history or each has its own."""
    if values.shape[1] == 1:
        return splat(values[segment, 0])
    return load(values[segment], start)


@inlined
def after(clock: Lanes, wait: Lanes) -> Lanes:
    """clock + wait, kept past the clock so that rounding cannot change a failure's phase."""
    return maximum(clock + wait, clock * (1.0 + 2.0**-51))
