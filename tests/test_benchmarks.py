"""A benchmark that times the wrong model would flatter us."""

import pytest

from benchmarks.models import CASES, check


@pytest.mark.parametrize("name", CASES)
def test_each_timed_model_compiles_to_its_own_formulas(name):
    check(CASES[name], CASES[name].data(300))
