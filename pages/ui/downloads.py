"""Download buttons whose file is made only when they are pressed."""

from collections.abc import Callable
from typing import Literal

import streamlit as st


def download(
    label: str,
    file_name: str,
    content: Callable[[], bytes],
    primary: bool = False,
    width: Literal["content", "stretch"] = "content",
) -> None:
    """`content` runs outside the page's run, so it must not use Streamlit or the workspace."""
    st.download_button(
        label,
        content,
        file_name,
        "application/octet-stream",
        key=f"export:{label}",
        on_click="ignore",
        type="primary" if primary else "secondary",
        icon=":material/download:",
        width=width,
    )
