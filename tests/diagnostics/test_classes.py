"""The classes in which observed and imputed values are compared."""

import numpy as np
import pytest

from calimp_core.diagnostics.imputation import round_edges


def test_rounded_answers_fill_the_classes_evenly():
    tenths = np.arange(13, 141) / 10
    counts = np.histogram(tenths, round_edges(tenths.min(), tenths.max()))[0]
    assert set(counts[1:-1]) == {5}


@pytest.mark.parametrize(("low", "high"), [(-3.7, 0.02), (1e-9, 4e-9), (1e9, 1e9 + 3), (7.0, 7.0)])
def test_the_classes_cover_the_range(low, high):
    edges = round_edges(low, high)
    assert edges[0] <= low <= high <= edges[-1]
    assert 2 <= len(edges) <= 48
    assert (np.diff(edges) > 0).all()
