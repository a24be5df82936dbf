"""What the default intervals aim at, and how far each measured cell meets it."""

import numpy as np
import pandas as pd

from calimp_core.simulation.validation.treatments import PUBLISHED

FEWEST_RESPONDENTS = 100
COVERAGE_AIM = (0.93, 0.975)
NONRESPONSE_AIM = 0.2
# Rare proportions, and quantiles of values that are heaped on whole numbers, may cover more often than the aim.
MAY_BE_CONSERVATIVE = ("situations/rare/", "situations/median/pupils/")
_ESTIMATE = ["cell", "name", "statistic", "domain"]
_SHOWN = {"respondents": 0, "runs": 0, "coverage": 4, "coverage_published": 4, "length_ratio": 3, "variance_bias": 3}
_SHOWN |= {"variance_bias_published": 3, "nonresponse_bias": 3, "share_warned": 3}


def judged(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each estimate of version 2's defaults, with the published formulas' figures beside it."""
    rows = results[results["version"] == 2]
    is_twin = rows["cell"].str.endswith(PUBLISHED)
    twins = rows[is_twin].assign(cell=rows["cell"].str.removesuffix(PUBLISHED))
    twins = twins[[*_ESTIMATE, "coverage", "median_length", "variance_bias"]]
    rows = rows[~is_twin].merge(twins, "left", _ESTIMATE, suffixes=("", "_published"))
    most = np.where(rows["cell"].str.startswith(MAY_BE_CONSERVATIVE), 1.0, COVERAGE_AIM[1])
    return rows.assign(
        family=rows["block"].str.split("/").str[0],
        within_aim=rows["respondents"] >= FEWEST_RESPONDENTS,
        covers=rows["coverage"].between(COVERAGE_AIM[0], most),
        published_covers=rows["coverage_published"].between(COVERAGE_AIM[0], most),
        length_ratio=rows["median_length"] / rows["median_length_published"],
        has_unit_nonresponse=rows["mean_var_nonresponse"] > 0,
    )


def cells_table(results: pd.DataFrame) -> pd.DataFrame:
    """Every estimate of every cell, rounded for reading."""
    return judged(results)[[*_ESTIMATE, "within_aim", "covers", *_SHOWN, "warnings"]].round(_SHOWN)


def estimate_name(row: pd.Series) -> str:
    return f"{row['statistic']} of {row['name']} ({row['domain'].removeprefix('domain=') or 'all'})"
