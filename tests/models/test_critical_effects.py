"""The kernels behind reliability, against bisection on failure times."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy import special

from hpcdamage.loads.processes import Source
from hpcdamage.models import generic
from hpcdamage.numerics.streams import generator, normals
from tests.support.load_histories import RESIDENTIAL
from tests.support.models import CANADIAN, GAMMA, GAMMA_W20, W20, YZW19


def test_critical_effects_against_bisection():
    lives = RESIDENTIAL.sample(Source(generator(1), lives=30, tilted=True))
    thetas = np.repeat(
        [W20, YZW19, [-8.2, 0.33, 3.6, 0.15, -18.6, 0.2, -0.3, 0.33, -1.0, 0.47]], 16, axis=0
    )
    others = normals(2, 4, 30, 48)
    scales = 3000 * np.geomspace(0.6, 2, 6)
    bisected = generic.critical_effects(CANADIAN, thetas, others, lives, scales)
    solved = CANADIAN.critical_effects(thetas, others, lives, scales)
    np.testing.assert_allclose(np.clip(solved, -7.999, 7.999), bisected, atol=5e-3)
    interpolated = CANADIAN.failure_chances(thetas, others, lives, scales).mean(axis=(2, 3))
    np.testing.assert_allclose(interpolated, special.ndtr(solved).mean(axis=(2, 3)), rtol=3e-3)


def test_bisection_takes_as_many_scales_in_a_call_as_memory_allows(monkeypatch):
    lives = RESIDENTIAL.sample(Source(generator(1), lives=5))
    arguments = np.array([W20, W20]), normals(2, 4, 5, 2), lives, np.linspace(2000, 6000, 6)
    model, by_limit = Mock(wraps=CANADIAN), []
    for scales, blocks in (0, 6), (4, 2), (6, 1):
        monkeypatch.setattr(generic, "_STEPS_PER_CALL", scales * 2 * lives.stress.size)
        model.reset_mock()
        by_limit.append(generic.critical_effects(model, *arguments))
        assert model.failure_times.call_count == blocks * generic._BISECTIONS
        np.testing.assert_array_equal(by_limit[-1], by_limit[0])


@pytest.mark.parametrize("span", [(0.4, 2.2), (0.003, 20)])
def test_interpolation_over_the_scales_keeps_each_pieces_critical_effect(span):
    lives = RESIDENTIAL.sample(Source(generator(1), lives=30, tilted=True))
    # In the last, the second term comes to set the strength within the span.
    thetas = np.repeat(
        [W20, YZW19, [-7.8, 0.4, 4.7, 0.3, -9, 0.8, 0.6, 0.6, 0.3, 0.15]], 16, axis=0
    )
    arguments = (
        thetas,
        normals(2, 4, 30, 48),
        lives,
        3000 * generator(3).permutation(np.geomspace(*span, 14)),
    )
    solved = CANADIAN.critical_effects(*arguments)
    interpolated = special.ndtri(CANADIAN.failure_chances(*arguments))
    np.testing.assert_allclose(np.clip(interpolated, -8, 5), np.clip(solved, -8, 5), atol=0.02)


def test_the_gamma_models_chances_against_bisection():
    lives = RESIDENTIAL.sample(Source(generator(1), lives=6, tilted=True))
    others = np.zeros((0, 6, 1))
    arguments = GAMMA_W20[None], others, lives, np.array([3000.0, 6000.0])
    bisected = generic.critical_effects(GAMMA, *arguments)
    np.testing.assert_allclose(
        special.ndtri(GAMMA.failure_chances(*arguments)), bisected, atol=5e-3
    )
