"""The benchmarks, tools and studies are too slow to run here, so a rename could strand them."""

import ast
import pkgutil

import pytest

from tests.studies.mutations import FAULTS
from tests.support.paths import ROOT

SCRIPTS = sorted(
    path
    for folder in ("benchmarks", "tools", "tests/studies")
    for path in ROOT.glob(f"{folder}/*.py")
)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_all_that_a_script_imports_from_the_project_exists(script):
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("hpcdamage", "tests")):
            for alias in node.names:
                assert pkgutil.resolve_name(f"{node.module}.{alias.name}") is not None


def test_each_planted_fault_has_one_place_and_its_tests():
    for file, right, _, tests in FAULTS:
        assert (ROOT / "hpcdamage" / file).read_text(encoding="utf-8").count(right) == 1, right
        for name in tests.partition(" -k ")[0].split():
            assert (ROOT / "tests" / f"{name}.py").exists()
