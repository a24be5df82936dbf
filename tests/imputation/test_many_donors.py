"""The ways of choosing donors that take over in large files."""

import tracemalloc

import numpy as np
import pytest

from calimp_core.imputation import donors
from calimp_core.imputation.donors import nearest_donors, random_donors


def test_a_high_limit_on_uses_needs_little_memory():
    tracemalloc.start()
    chosen = random_donors(np.ones(100_000), 60_000, 9999, np.random.default_rng(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert chosen.min() >= 0
    assert peak < 20e6


def test_redrawing_has_the_distribution_of_draws_without_replacement(monkeypatch):
    monkeypatch.setattr(donors, "_MAX_EVENTS", 0)
    rng, p = np.random.default_rng(1), np.array([0.6, 0.3, 0.1])
    drawn = np.array([random_donors(p, 2, 1, rng) for _ in range(2000)])
    assert (drawn[:, 0] != drawn[:, 1]).all()
    inclusion = p * (1 + (p / (1 - p)).sum() - p / (1 - p))
    np.testing.assert_allclose(np.bincount(drawn.ravel()) / 2000, inclusion, atol=4 * np.sqrt(0.25 / 2000))
    assert sorted(random_donors(p, 8, 2, rng)) == [-1, -1, 0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(("count", "uses"), [(900, 1), (300, 1), (400, 2)])
def test_distant_donors_go_to_the_recipients_in_order_of_distance(count, uses, monkeypatch):
    monkeypatch.setattr(donors, "_LONG_QUEUE", 0)
    rng = np.random.default_rng(2)
    given, wanting = 10 + rng.random(count), rng.random(600)
    chosen = nearest_donors(given[:, None], wanting[:, None], uses, rng)
    expected = np.append(np.repeat(np.argsort(given), uses), [-1] * 600)[:600]
    assert chosen[np.argsort(-wanting)].tolist() == expected.tolist()
