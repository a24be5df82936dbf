"""What the Weights page offers about outliers: actions on an influential unit, and the suspect values."""

import pandas as pd
import streamlit as st

from calimp_core.analysis import unit_actions
from calimp_core.analysis.screening import suspect_values
from calimp_core.recipe import Recipe
from calimp_core.recipe.waves import ScreenSpec
from pages.ui import bound, show
from pages.ui.state import Workspace
from pages.ui.variables import data_columns, numeric_columns, study_columns

_UNIT = "treated_unit"
EFFECTS = {"action": "Action", "estimate": "Estimate", "change": "Change", "error": "Standard error, or √MSE"}
SUSPECTS = {
    "row": "Row",
    "identifier": "Unit",
    "kind": "Kind",
    "before": "Last period",
    "now": "Now",
    "ratio": "Ratio",
    "score": "Score",
    "design_weight": "Design weight",
}


def treat_a_unit(work: Workspace, units: pd.DataFrame, index: int, name: str, domain: str) -> None:
    """`units` are the influential ones for a result of the recipe's estimate number `index`."""
    analysis = work.analysis()
    names = units["identifier"] if "identifier" in units else "Row " + units["row"].astype(str)
    offered = dict(zip(units["row"].tolist(), names, strict=True))
    # A unit that was treated may drop off the list, and must stay at hand for taking that back.
    treated, file = work.extras.get(_UNIT, (None, {}))
    offered |= treated if treated and file is analysis.inputs.sample_table() else {}
    if not offered:
        return
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = bound.kept("unit", next(iter(offered)), list(offered))
        row = bound.select("Unit to treat", chosen, offered, width=180)
        for action in unit_actions.actions(analysis, index, row):

            def switch(_: bool, recipe: Recipe = action.switched) -> None:
                work.recipe = recipe
                work.extras |= {"unit": row, _UNIT: ({row: offered[row]}, analysis.inputs.sample_table())}

            bound.checkbox(action.label, bound.Binding(f"action:{action.label}", action.is_taken, switch))
    table = unit_actions.effects(analysis, index, row, name, domain)
    show.table(table, "unit_actions", EFFECTS | ({"note": "Note"} if table["note"].any() else {}))


def suspects(work: Workspace) -> None:
    analysis, numeric = work.analysis(), numeric_columns(work.analysis())
    st.markdown("Answers that changed far more since last period than those of similar units (Hidiroglou-Berthelot).")
    for index in range(len(work.recipe.screen)):
        path, has_wave = f"screen.{index}", work.recipe.previous is not None
        with st.container(horizontal=True, vertical_alignment="bottom"):
            bound.select("Variable", f"{path}.variable", numeric)
            bound.select("Last period's value", f"{path}.against", numeric, "Previous wave" if has_wave else "Choose")
            bound.multiselect("Within groups of", f"{path}.groups", data_columns(analysis), placeholder="All units")
            explanation = "From 0, where only the ratio counts, to 1, where a large unit's change counts in full."
            bound.number("Size U", f"{path}.size", min_value=0.0, max_value=1.0, step=0.1, width=130, help=explanation)
            explanation = "A unit is listed if its score is beyond this, in distances from the median to a quartile."
            bound.number("Limit C", f"{path}.width", min_value=0.5, step=1.0, width=130, help=explanation)
            bound.remove_button("Remove", "screen", index)
        with show.refusals():
            units, found = suspect_values(analysis, work.recipe.screen[index])
            show.findings(finding for finding in found if finding.code != "suspect_values")
            if units.empty:
                st.markdown("No value is beyond the limits.")
            else:
                show.table(
                    units, f"suspect_values_{index + 1}", {k: v for k, v in SUSPECTS.items() if k in units}, digits=3
                )
    likely = [*(each.variable for each in work.recipe.estimate if each.variable in numeric), *study_columns(analysis)]
    unscreened = [name for name in likely if name and name not in {s.variable for s in work.recipe.screen}]
    if unscreened:
        # The key changes with the variable, so that a second click does not add the next one.
        key = f"screen:{unscreened[0]}"
        st.button("Screen a variable", icon=":material/add:", on_click=_screen, args=(work, unscreened[0]), key=key)


def _screen(work: Workspace, name: str) -> None:
    if all(spec.variable != name for spec in work.recipe.screen):
        work.append("screen", ScreenSpec(variable=name))
