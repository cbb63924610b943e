"""What the kernels that walk through a history have in common."""

from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined
from hpcdamage.numerics.lanes import Lanes, load, maximum, splat
from hpcdamage.numerics.routines import Pointer, part, table
from hpcdamage.numerics.streams import fill_normals

_OPTIONS, _DURATION, _STRESS, _SLOPE, _NORMALS = range(5)  # the parts of a simulator's data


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


@inlined
def simulation_options(data: Pointer) -> Array:
    return part(data, _OPTIONS)


@inlined
def simulation_parts(data: Pointer, effects: int, key: int) -> tuple[Array, ...]:
    """A simulator's options, its history's three tables, and fresh normals."""
    slope = part(data, _SLOPE)
    fill_normals(key, part(data, _NORMALS))
    duration, stress = table(data, _DURATION, len(slope)), table(data, _STRESS, len(slope))
    return simulation_options(data), duration, stress, slope, table(data, _NORMALS, effects)
