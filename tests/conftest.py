from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, settings

from hpcdamage.cluster.launcher import limit_threads

limit_threads()
pytest.register_assert_rewrite("tests.support")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def omit_report(monkeypatch):
    monkeypatch.setattr("hpcdamage.report.page.figures_to_draw", lambda results: {})
    monkeypatch.setattr("hpcdamage.report.page.write_report", lambda results, drawn: [])


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small job's time, and only some tests look at it."""
    omit_report(monkeypatch)


@pytest.fixture
def power_law():
    """Registers the example plugin's model and load, for one test."""
    # Imported here, since NumPy must load after the threads are limited.
    from hpcdamage.loads.presets import LOADS
    from hpcdamage.models import MODELS
    from tests.support.paths import EXAMPLES

    with patch.dict(LOADS), patch.dict(MODELS):
        exec((EXAMPLES / "power_law.py").read_text(), {"__name__": "__main__"})
        yield


@pytest.fixture
def few_replicates(monkeypatch):
    """A tenth of the data sets behind a fit's predictive bands, for tests of many small fits."""
    monkeypatch.setattr("hpcdamage.analysis.posterior_predictive._SHARDS", 2)
