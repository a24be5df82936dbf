"""Auxiliary variables: which explain response, explain the study variables, and identify the domains?"""

import streamlit as st

from calimp_core.analysis import diagnostics
from calimp_core.errors import InputError
from calimp_core.report.auxiliary import response_sentence
from pages.ui import show
from pages.ui.auxiliary import principles
from pages.ui.auxiliary.choices import settings_fold
from pages.ui.auxiliary.recoding import group_and_merge, recodes
from pages.ui.auxiliary.suggesting import suggestion
from pages.ui.model_picker import model_picker, offer_model
from pages.ui.navigation import page
from pages.ui.state import Workspace

TABS = {
    "Overview": principles.overview,
    "Response": principles.response,
    "Study variables": principles.study_variables,
    "Domains": principles.domains,
    "Group and merge": group_and_merge,
    "Suggest a model": suggestion,
}
METHOD = r"""
A good auxiliary vector (i) explains response, (ii) explains the main study variables, and (iii) identifies the main
domains (Lundström and Särndal 2001, section 3.2).

**Response.** The weighted rate of category $p$ is $\hat\theta_p = \sum_{r_p} d / \hat N_p$, with
$\hat N_p = \sum_{s_p} d$. Its interval is Wilson's, at the effective sample size under the design. Units known to be
outside the population are left out. The between-groups component (their equation 10.2.14) is

$$\sum_p \hat N_p\,(\hat\theta_p - \hat\theta)^2$$

and the share explained is its part of $\hat N \hat\theta (1 - \hat\theta)$. "Beyond chance" takes off what as many
random groups would explain, as the adjusted $R^2$ does. A numeric variable is shown in quantile groups.

**Study variables.** Means of the respondents' own answers, by straight expansion within strata, as in
Lundström and Särndal (2001), Tables 3.2.7 to 3.2.12.

**Domains.** A domain is identified if the model's terms tell exactly who belongs to it, as `sex:age` does for young
women. Formally, its indicator is a linear combination of the model's columns.

**The suggestion.** With $v_s$ the linear factors that take the respondents to the whole sample, Särndal and Lundström's
indicators are $H_3 = \text{cv}(v_s)$ and $H_1 = |\text{corr}(y, v_s)|\,H_3$. They tend to grow with every column, so a
term enters only if its gain is significant after a Bonferroni correction for the terms tried.
"""


def body(work: Workspace) -> None:
    analysis = work.analysis()
    try:
        analysis.sample  # noqa: B018 - nothing here can be chosen until the sample is sound
    except InputError as error:
        show.refusal(error)
        recodes(work)
        return
    refused = None
    with st.container():
        with show.refusals(), st.spinner("Computing the response rates…"):
            show.headline(response_sentence(analysis))
        if not work.analysis().completion.is_multiple:
            try:
                analysis.weighting  # noqa: B018 - a model that the data cannot carry is mended on this page
            except InputError as error:
                refused = error
                show.refusal(error)
        offer_model(work)
    show.parts_in_tabs("auxiliary", TABS, work)
    with st.container(border=True), show.refusals():
        st.markdown("**The model**")
        model_picker(work, refused)
        show.findings(diagnostics.small_cells(analysis))
    settings_fold(work)
    show.method(METHOD)


page("auxiliary", body)
