"""Names in the candidate chart."""

from itertools import combinations

import numpy as np
import pandas as pd

from calimp_core.report.figures.auxiliary import PLOT_SIZE, candidate_figure
from calimp_core.report.figures.point_labels import crosses, label_box, label_offsets, overlap


def test_labels_cover_neither_each_other_nor_a_point():
    points = np.random.default_rng(1).exponential(40, (30, 2)) + 20
    names = [f"variable_{index}" for index in range(30)]
    placed = zip(points, names, label_offsets(points, names, PLOT_SIZE), strict=True)
    boxes = [label_box(*point, name, offset) for point, name, offset in placed if offset]
    assert len(boxes) >= 15
    assert not any(overlap(*pair) for pair in combinations(boxes, 2))
    assert not any(overlap(box, (x, y, x, y)) for box in boxes for x, y in points)


def test_candidates_that_share_the_origin_are_all_named():
    names, shares = ["strong", *(f"useless_{index}" for index in range(6))], [0.1] + [0.0] * 6
    overview = pd.DataFrame({"variable": names, "response_share": shares, "study_share": shares, "in_model": False})
    assert [label.text for label in candidate_figure(overview, "y").layout.annotations] == names


def test_no_line_runs_through_a_label():
    assert crosses(((0, 0), (10, 10)), (4, 4, 6, 6))
    assert not crosses(((0, 0), (10, 10)), (0, 6, 4, 9))
    assert not crosses(((0, 0), (10, 0)), (11, -1, 20, 1))
    points = np.random.default_rng(1).exponential(40, (30, 2)) + 20
    offsets = label_offsets(points, ["variable"] * 30, PLOT_SIZE)
    lines = [(point, offset) for point, offset in zip(points.tolist(), offsets, strict=True) if offset]
    boxes = [label_box(*point, "variable", offset) for point, offset in lines]
    assert not any(crosses(line, box) for line in lines for own, box in zip(lines, boxes, strict=True) if own != line)
