"""The options of the replicates, which the Variance and Export pages share."""

import streamlit as st

from calimp_core.recipe.replicates import ReplicatesSpec
from pages.ui import bound
from pages.ui.state import Workspace

METHODS = {
    "bootstrap": "Bootstrap",
    "jackknife": "Jackknife",
    "brr": "Balanced half-samples (BRR)",
    "fay": "Fay's method",
}
METHOD = r"""
Each replicate changes the design weights as a new sample would, and is then calibrated as the full sample was. The
jackknife leaves out one first-stage unit or one random group; the bootstrap draws $n_h - 1$ of a stratum's units with
replacement, unit $i$ $m_i$ times (Rao and Wu 1988):

$$d_i^{(r)} = d_i \left(1 - \lambda_h + \lambda_h \frac{n_h}{n_h - 1} m_i\right), \quad \lambda_h = \sqrt{1 - f_h}
\qquad V = \sum_r \text{scale}_r\,(\hat\theta_r - \hat\theta)^2$$

Half-samples and Fay's method move the two units of a stratum by $\pm(1 - \rho)$, in a balanced pattern. For designs
beyond strata and clusters, the weights are perturbed so that a total varies as the design's formula says. A file's own
replicate weights are used as they are, and calibrated anew.

To allow for single imputation, the Rao-Wu bootstrap imputes each replicate anew (Shao and Sitter 1996), and the others
move each imputed value as its expectation moves (Rao and Shao 1992). With $R$ bootstrap replicates, a standard error
is uncertain by about $1/\sqrt{2R}$ of itself: 3% for 500.
"""


def edit_replicates(work: Workspace, invitation: str, button: str, export: bool) -> bool:
    """The replicates' options; whether the recipe has any."""
    if work.recipe.replicates is None:
        st.markdown(invitation)
        st.button(button, type="primary", on_click=work.set, args=("replicates", ReplicatesSpec(export=export)))
        return False
    with st.container(border=True, horizontal=True, vertical_alignment="bottom"):
        if work.recipe.sample.replicate_weights is None:
            _method(work, work.recipe.replicates)
        explanation = "The result is the same for any number."
        limits = {"min_value": 1, "max_value": 256, "step": 1}
        bound.number(
            "Workers", "replicates.workers", optional=True, placeholder="Automatic", help=explanation, **limits
        )
        if not export and work.recipe.imputation and not work.analysis().completion.is_multiple:
            bound.checkbox("Impute anew", "replicates.reimpute")
        st.button("Use no replicates", icon=":material/close:", on_click=work.set, args=("replicates", None))
    return True


def _method(work: Workspace, spec: ReplicatesSpec) -> None:
    def choose(method: str) -> None:
        work.update("replicates", method=method, rho=None)

    bound.select("Replicates", bound.Binding("replicates.method", spec.method, choose), METHODS)
    if spec.method == "fay" or spec.rho is not None:
        limits = {"min_value": 0.0, "max_value": 0.99, "step": 0.1}
        bound.number("Fay's coefficient", "replicates.rho", optional=True, placeholder="0.5", **limits)
    explanation = (
        "500 for the bootstrap. The jackknife takes one for each unit, or 500 groups above 1,000 units. The balanced "
        "methods take the smallest balanced set, up to about 500."
    )
    limits = {"min_value": 2, "max_value": 100_000, "step": 100}
    bound.number("Number", "replicates.count", optional=True, placeholder="Automatic", help=explanation, **limits)
