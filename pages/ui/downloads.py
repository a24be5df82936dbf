"""Download buttons whose file is made only when they are pressed."""

import copy
from collections.abc import Callable
from typing import Literal

import streamlit as st

from calimp_core.analysis.project import RECIPE_FILE, input_files, runnable_folder, save_project
from calimp_core.files.project import SUFFIX
from calimp_core.report.result import zipped
from pages.ui.state import Workspace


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


def offer_project(work: Workspace, stem: str, with_data: bool = True) -> None:
    """A piece of work as a project, as a recipe, and as a folder in which `calimp run` works."""
    analysis, example = copy.copy(work).analysis(), work.example
    download("Download project", stem + SUFFIX, lambda: save_project(analysis, with_data, example), primary=True)
    download("Download recipe", RECIPE_FILE, work.recipe.to_toml().encode)
    if with_data and input_files(work.recipe).keys() <= work.source.contents.keys():
        download(
            "Download data and recipe as a folder",
            f"{stem}.zip",
            lambda: zipped({name: [content] for name, content in runnable_folder(analysis).items()}),
        )
