import mpmath
import numpy as np
import pytest
from scipy import special, stats

from hpcdamage.numerics import elementary, streams
from hpcdamage.numerics.compiler import kernel
from hpcdamage.numerics.lanes import WIDTH, load, store
from hpcdamage.numerics.routines import python_routine
from hpcdamage.numerics.smoothing import smoothed
from hpcdamage.numerics.sorting import sort_prefix
from hpcdamage.numerics.special import incomplete_gamma, log_gamma, log_kummer, normal_tails


@kernel
def apply(name, x, second):
    out = np.empty(len(x))
    for i in range(0, len(x), WIDTH):
        v = load(x, i)
        if name == 0:
            v = elementary.exp(v)
        elif name == 1:
            v = elementary.log(v)
        elif name == 2:
            v = elementary.log1p(v)
        elif name == 3:
            v = elementary.exprel(v)
        elif name == 4:
            v = normal_tails(v)[0]
        elif name == 5:
            v = log_gamma(v)[1]
        elif name == 6:
            v = log_kummer(0.0 * v + second, v)
        elif name == 7:
            v = incomplete_gamma(v, second)[0]
        elif name == 8:
            v = incomplete_gamma(v, second)[2]
        elif name == 9:
            v = elementary.rough_exp(v)
        else:
            v = elementary.rough_log(v)
        store(out, i, v)
    return out


@kernel
def vector_sort(values, count):
    sort_prefix(values, count)


BOTH_SIGNS = np.concatenate([-np.geomspace(1e-18, 0.99, 501), np.geomspace(1e-18, 700, 502)])


@pytest.mark.parametrize(
    ("name", "truth", "x", "tolerance"),
    [
        (0, np.exp, np.linspace(-700, 700, 10007), 1e-15),
        (1, np.log, np.r_[np.geomspace(1e-300, 1e300, 10007), np.linspace(0.5, 2, 999)], 1e-15),
        (2, np.log1p, BOTH_SIGNS, 1e-15),
        (3, special.exprel, BOTH_SIGNS, 2e-15),
        (4, special.ndtr, np.linspace(-37, 9, 4001), 1e-12),
        (5, special.digamma, np.geomspace(2, 1e6, 500), 1e-13),
        (9, np.exp, np.linspace(-200, 300, 10007), 2e-7),
        (10, np.log, np.geomspace(1e-300, 1e300, 10006), 1e-7),
    ],
)
def test_vector_functions_match_scipy(name, truth, x, tolerance):
    np.testing.assert_allclose(apply(name, x, 0.0), truth(x), rtol=tolerance)


def test_extremes_do_not_wrap_around():
    edges = np.array([-np.inf, -1e300, 1e300, np.inf, np.nan])
    np.testing.assert_array_equal(apply(0, edges, 0.0), [0, 0, np.inf, np.inf, np.nan])
    edges = np.array([-1.0, 0.0, np.inf, np.nan])
    np.testing.assert_array_equal(apply(1, edges, 0.0), [-np.inf, -np.inf, np.inf, np.nan])


@pytest.mark.parametrize("s", [0.05, 1.0, 35.0, 900.0])
def test_kummer_function_matches_mpmath(s):
    u = np.geomspace(1e-12, 5000, 96)
    with mpmath.workdps(40):
        truth = [float(mpmath.log(mpmath.hyp1f1(1, s + 1, value))) for value in u]
    np.testing.assert_allclose(apply(6, u, s), truth, rtol=1e-12)


@pytest.mark.parametrize("xi", [0.005, 0.02, 0.124, 0.126, 0.28, 1.0, 5.0])
def test_gamma_process_density_matches_mpmath(xi):
    x = 1 / xi
    shapes = np.r_[np.geomspace(1e-4, 3 * x + 20, 20), x * np.array([0.9, 0.999, 1.001, 1.1])]

    def upper(a):
        return mpmath.gammainc(a, x, mpmath.inf, regularized=True)

    with mpmath.workdps(30):
        tail = [float(upper(a)) for a in shapes]
        slope = [
            mpmath.diff(upper, a)
            if a < x
            else -mpmath.diff(lambda a: mpmath.gammainc(a, 0, x, regularized=True), a)
            for a in shapes
        ]
        log_slope = [float(mpmath.log(value)) for value in slope]
    np.testing.assert_allclose(apply(8, shapes, x), log_slope, rtol=0, atol=1e-9)
    np.testing.assert_allclose(apply(7, shapes, x), tail, rtol=1e-9, atol=1e-14 * (x < 8))


@pytest.mark.parametrize("count", [0, 1, 15, 16, 17, 33, 139, 300, 1025])
def test_sorting_network(count):
    values = np.random.default_rng(count).integers(0, 200, count + WIDTH).astype(float)
    expected = np.sort(values[:count])
    vector_sort(values, count)
    np.testing.assert_array_equal(values[:count], expected)


def test_normals_are_standard_and_independent():
    size = 1_000_003
    values = streams.normals(streams.derive_key(1, "a"), size)
    assert stats.kstest(values, "norm").pvalue > 0.001
    other = streams.normals(streams.derive_key(1, "b"), size)
    for partner in (other, np.roll(values, 1), np.roll(values, WIDTH)):
        assert abs(np.corrcoef(values, partner)[0, 1]) < 4 / np.sqrt(size)
        assert abs(np.corrcoef(values**2, partner**2)[0, 1]) < 4 / np.sqrt(size)


def test_a_stream_does_not_depend_on_how_much_is_drawn():
    np.testing.assert_array_equal(streams.normals(7, 50), streams.normals(7, 500)[:50])


def test_an_error_in_a_python_routine_reaches_the_caller():
    routine = python_routine(lambda x, out, key: 1 / int(x[0]), inputs=1)
    assert routine([4.0]) == 0.25
    with pytest.raises(ZeroDivisionError):
        routine([0.0])


@pytest.mark.parametrize("scale", [0.01, 0.4, 100.0])
def test_the_kernel_bandwidth_is_the_best_one_for_a_normal_sample_of_any_scale(scale):
    sample = scale * np.random.default_rng(1).standard_normal(100_000)
    grid, density, bandwidth = smoothed(sample, -6 * scale, 6 * scale)
    assert bandwidth == pytest.approx(scale * (4 / 3 / len(sample)) ** 0.2, rel=0.05)
    direct = stats.norm.pdf(grid[::200, None], sample, bandwidth).mean(axis=1)
    np.testing.assert_allclose(density[::200], direct, atol=1e-3 * direct.max())
