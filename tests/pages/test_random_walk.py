"""No sequence of clicks crashes a page, and all of it can be undone."""

import pytest

from pages.ui.state import Workspace
from pages.ui.steps import PAGES, STEPS
from tests.support.app import example_workspace
from tests.support.walk import Walk, small_workspace


def test_a_short_walk():
    assert Walk(1, small_workspace(), tuple(STEPS)).take(12) > 0


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_a_walk_on_one_page(page):
    Walk(2, small_workspace(), (page,)).take(15)


@pytest.mark.slow
@pytest.mark.parametrize("start", [small_workspace, Workspace, lambda: example_workspace("business")])
def test_a_walk_over_all_pages(start):
    assert Walk(3, start()).take(30) > 0
