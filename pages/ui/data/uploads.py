"""Bringing a file into the work, in place of an earlier one if there is one."""

from pathlib import PurePosixPath

import streamlit as st

from calimp_core.errors import InputError
from calimp_core.files.answers import ANSWERED
from calimp_core.files.reading import read_table
from calimp_core.recipe import Recipe
from calimp_core.recipe.files import AnswersSpec, FileSpec
from pages.ui.state import Workspace
from pages.ui.uploader import first_rows


def receive_sample(work: Workspace, name: str, content: bytes) -> None:
    if work.is_example and not _shares_columns(work, name, content):
        # Totals of one's own may have come first, and stay when the example goes.
        totals = work.recipe.calibration.totals
        own = _content(work, totals) if isinstance(totals, str) and totals in work.extras.get("uploaded", ()) else None
        work.open(Recipe(), {})
        if own is not None:
            receive_totals(work, str(totals), own)
    work.set("sample.file", _put(work, name, content, work.recipe.sample.file))
    drop_unused_files(work)


def receive_totals(work: Workspace, name: str, content: bytes) -> None:
    work.update("calibration", totals=_put(work, name, content, work.recipe.calibration.totals), frame=None)
    work.extras.pop("totals_source", None)
    drop_unused_files(work)


def receive_frame(work: Workspace, name: str, content: bytes) -> None:
    work.update("calibration", frame=_put(work, name, content, work.recipe.calibration.frame), totals=None)
    drop_unused_files(work)


def receive_answers(work: Workspace, name: str, content: bytes) -> None:
    earlier = work.recipe.answers
    name = _put(work, name, content, earlier and earlier.file)
    work.set("answers", earlier.but(file=name) if earlier else AnswersSpec(file=name))
    if work.recipe.sample.response is None and not work.recipe.sample.respondents_only:
        work.update("sample", response=ANSWERED, respondent=("yes",), nonrespondent=("no",))
    drop_unused_files(work)


def remove_answers(work: Workspace) -> None:
    work.set("answers", None)
    if work.recipe.sample.response == ANSWERED:
        work.update("sample", response=None, respondent=(), nonrespondent=None)
    drop_unused_files(work)


def start_afresh(work: Workspace, swap: bool = False) -> None:
    """Forget every choice, and keep the sample and totals files. With `swap`, each takes the other's role."""
    names = [work.recipe.sample.file, work.recipe.calibration.totals]
    files = [(str(name), _content(work, name)) for name in (names[::-1] if swap else names)]
    work.open(Recipe(), {})
    for receive, (name, content) in zip((receive_sample, receive_totals), files, strict=True):
        if content is not None:
            receive(work, name, content)


def check_file_roles(work: Workspace) -> None:
    """Speak up if a file seems to have gone to the wrong uploader."""
    sample, totals = work.recipe.sample.file, work.recipe.calibration.totals
    if not isinstance(totals, str):
        return
    if (content := _content(work, totals)) is not None and content == _content(work, sample):
        st.warning("The sample file and the totals file are the same. Upload the other one.", icon=":material/warning:")
    elif _look_swapped(work, sample, totals):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Swap the two files", on_click=start_afresh, args=(work, True), type="primary")
            st.caption("The sample has a column “total” and fewer rows than the totals, so they may be swapped.")


def _look_swapped(work: Workspace, sample: str, totals: str) -> bool:
    try:
        as_sample, as_totals = first_rows(work, sample), first_rows(work, totals)
    except InputError:
        return False
    return as_sample.rows < as_totals.rows and bool(as_sample.find("total")) and not as_totals.find("total")


def _content(work: Workspace, name: object) -> bytes | None:
    content = work.source.contents.get(work.analysis().inputs.path(name)) if isinstance(name, str) else None
    return content if isinstance(content, bytes) else None


def drop_unused_files(work: Workspace) -> None:
    """Forget the files that the recipe no longer names, except those set aside on this page."""
    inputs = work.analysis().inputs
    aside = [name for name, _ in work.extras.get("totals_aside", {}).values() if isinstance(name, str)]
    wanted = {*inputs.table_names(), *aside}
    for name in work.extras.get("uploaded", set()) - {*map(inputs.path, wanted)}:
        work.source.discard(name)
    work.set("file", tuple(spec for spec in work.recipe.file if spec.name in inputs.table_names()))


def _put(work: Workspace, name: str, content: bytes, replaces: object) -> str:
    """Keep a file under a name that no other role uses, with the reading options of the one that it replaces."""
    inputs, path = work.analysis().inputs, PurePosixPath(name)
    aside = [other for other, _ in work.extras.get("totals_aside", {}).values() if isinstance(other, str)]
    others = [other for other in (*inputs.table_names(), *aside) if other != replaces]
    copies = (f"{path.stem} ({number}){path.suffix}" for number in range(2, 99))
    name = next(free for free in (name, *copies) if free not in (*others, *map(inputs.path, others)))
    kept = [spec for spec in work.recipe.file if spec.name not in (name, replaces)]
    for spec in work.recipe.file:
        if spec.name == replaces:
            same_format = PurePosixPath(inputs.path(spec.name)).suffix.lower() == path.suffix.lower()
            layout = () if same_format else ("member", "sheet", "encoding", "separator", "header_row", "footer_rows")
            kept.append(spec.but(name=name, path=None, **dict.fromkeys(layout)))
    work.set("file", tuple(kept))
    work.source.put(name, content)
    work.extras.setdefault("uploaded", set()).update([name, *([replaces] if isinstance(replaces, str) else [])])
    return name


def _shares_columns(work: Workspace, name: str, content: bytes) -> bool:
    """Whether a file is the open sample's next version rather than another survey."""
    try:
        old, new = work.analysis().inputs.sample_table(), read_table(content, FileSpec(name=name))
    except InputError:
        return False
    return 2 * sum(new.find(column) is not None for column in old.columns) > len(old.columns)
