"""The Variance page's tab with the differences between domains."""

import pandas as pd
import streamlit as st

from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.report.estimates import differences_sentence, without_rounding_errors
from calimp_core.report.figures.variance import MAX_DOMAINS, PARTS, difference_figure
from pages.ui import show
from pages.ui.columns import IN_ITS_UNIT, as_per_cent
from pages.ui.labelling import variable_labels
from pages.ui.state import Workspace

_PAIR = {"domain": "Domain", "versus": "Less", "estimate": "Difference", "se": "Standard error"}


def differences(work: Workspace, spec: EstimateSpec, name: str) -> None:
    with st.spinner("Comparing…"):
        frames = {each.name: without_rounding_errors(each.to_frame()) for each in work.analysis().compared(spec)}
    rows, level = variable_labels().frame(frames[name]), work.recipe.variance.level
    show.headline(differences_sentence(rows, level))
    show.chart(difference_figure(rows, level), "differences")
    if len(rows) > MAX_DOMAINS:
        st.caption(f"The chart shows the first {MAX_DOMAINS} pairs; the table has all {len(rows):,}.")
    parts = [part for part in PARTS if (rows[part].fillna(0) != 0).any()]
    shares = {f"{part}_share": rows[part] / rows["var_total"].where(rows["var_total"] > 0) for part in parts}
    labels = _PAIR | {"ci_low": "Lower limit", "ci_high": "Upper limit"}
    labels |= {f"{part}_share": PARTS[part][0] for part in parts}
    points, every = as_per_cent(rows), pd.concat(frames.values())
    table = frames[name].assign(**shares)
    show.table(table, "differences", labels, [*shares, *points], row_unit=IN_ITS_UNIT, whole=every)
    st.caption(
        "The differences are in percentage points. "
        * bool(points)
        + "After the limits come the shares of each difference's variance, which allows for the covariance between "
        "the two domains. Each interval holds for its own pair, with no allowance for the number of pairs."
    )
