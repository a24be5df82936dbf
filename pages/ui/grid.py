"""A table of numbers to type into, whose rows are fixed."""

from collections.abc import Callable, Collection

import pandas as pd
import streamlit as st
from pydantic import ValidationError

from pages.ui.state import widget_key


def number_grid(
    frame: pd.DataFrame, name: str, fixed: Collection[str], store: Callable[[int, str, float | None], None]
) -> None:
    """`store` gets the row, the column and the new value of each changed cell. The `fixed` columns name the rows."""
    turn = st.session_state.setdefault("grid_turn", 0)
    # Edits are kept by position, so they must not outlive the rows and columns that they were made in.
    key = widget_key(f"grid:{name}:{turn}:{hash((*frame.columns, *map(tuple, frame[list(fixed)].to_numpy())))}")

    def changed() -> None:
        try:
            for row, cells in st.session_state[key]["edited_rows"].items():
                for column, value in cells.items():
                    store(int(row), column, value)
        except ValidationError as error:
            st.toast(f"That value was not accepted: {error.errors()[0]['msg']}.", icon=":material/error:")
            st.session_state["grid_turn"] += 1

    numbers = [column for column in frame.columns if column not in fixed]
    config = {column: st.column_config.NumberColumn(format="%,.10g") for column in numbers}
    frame = frame.astype(dict.fromkeys(numbers, float))
    st.data_editor(
        frame, key=key, on_change=changed, disabled=list(fixed), hide_index=True, column_config=config, placeholder=""
    )
