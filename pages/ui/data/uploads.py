"""Bringing a file into the work, in place of an earlier one if there is one."""

from pathlib import PurePosixPath

import streamlit as st

from calimp_core.analysis.project import with_file_names
from calimp_core.errors import InputError
from calimp_core.files.answers import ANSWERED
from calimp_core.files.reading import read_table
from calimp_core.recipe.files import AnswersSpec, FileSpec
from calimp_core.recipe.sample import SampleSpec
from calimp_core.simulation.examples import load_example
from pages.ui.state import Workspace, blank_recipe
from pages.ui.uploader import first_rows

_EARLIER_TOTALS, _WITHOUT_SYNTHETIC = "earlier_totals", "without_synthetic_totals"
_LAYOUT = ("member", "sheet", "encoding", "separator", "header_row", "footer_rows")


def receive_sample(work: Workspace, name: str, content: bytes) -> None:
    if work.is_example:
        _leave_example(work, keep_choices=_shares_columns(work, name, content))
    elif work.has_sample and _totals_fit(work):
        work.extras[_EARLIER_TOTALS] = _content(work, work.recipe.calibration.totals)
    work.set("sample.file", _put(work, name, content, work.recipe.sample.file))
    drop_unused_files(work)


def _leave_example(work: Workspace, keep_choices: bool) -> None:
    """No synthetic total may stay in force under a file of one's own. Totals of one's own may have come first."""
    assert work.example is not None
    synthetic, totals = load_example(work.example).files.values(), work.recipe.calibration.totals
    if keep_choices:
        for path in ("calibration", *(f"alternative.{n}.calibration" for n in range(len(work.recipe.alternative)))):
            for key in ("totals", "frame"):
                if _content(work, work.get(f"{path}.{key}")) in synthetic:
                    work.set(f"{path}.{key}", None)
                    work.extras[_WITHOUT_SYNTHETIC] = True
        aside = work.extras.get("totals_aside", {})
        work.extras["totals_aside"] = {key: it for key, it in aside.items() if _content(work, it[0]) not in synthetic}
        work.extras.setdefault("uploaded", set()).update(load_example(work.example).files)
        work.example = None
        return
    own = _content(work, totals)
    work.open(blank_recipe(), {})
    if own is not None and own not in synthetic:
        receive_totals(work, str(totals), own)


def _totals_fit(work: Workspace) -> bool:
    """Whether the totals are those of the open sample, as opposed to those of one that is still to come."""
    try:
        return bool(work.recipe.calibration.model or work.analysis().inputs.stated_terms(work.analysis().table))
    except InputError:
        return False


def receive_totals(work: Workspace, name: str, content: bytes) -> None:
    earlier, layout = work.recipe.calibration.totals, _columns(work, work.recipe.calibration.totals)
    if isinstance(earlier, tuple):
        work.extras.setdefault("totals_aside", {})["typed"] = (earlier, [])
    name = _put(work, name, content, earlier)
    work.update("calibration", totals=name, frame=None)
    # A population size belongs to one file, and the other two options to one layout.
    _forget_options(work, name, "population_size", *(() if _columns(work, name) == layout else ("across", "of")))
    for key in ("totals_source", _EARLIER_TOTALS):
        work.extras.pop(key, None)
    drop_unused_files(work)


def _columns(work: Workspace, name: object) -> list[str]:
    try:
        return list(first_rows(work, name).columns) if isinstance(name, str) else []
    except InputError:
        return []


def _forget_options(work: Workspace, name: str, *keys: str) -> None:
    specs = [spec.but(**dict.fromkeys(keys)) if spec.name == name else spec for spec in work.recipe.file]
    work.set("file", [spec for spec in specs if spec != FileSpec(name=spec.name)])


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


def start_afresh(work: Workspace) -> None:
    """Forget every choice. The sample stays, as it is read, and so do totals that were not the earlier survey's."""
    sample, totals = work.recipe.sample.file, work.recipe.calibration.totals
    files = {sample: receive_sample}
    if isinstance(totals, str) and _content(work, totals) is not work.extras.get(_EARLIER_TOTALS):
        files.setdefault(totals, receive_totals)
    contents = {name: _content(work, name) for name in files}
    layouts = [spec.model_dump(include={"name", *_LAYOUT}, exclude_none=True) for spec in work.recipe.file]
    work.open(blank_recipe(), {})
    for name, content in contents.items():
        if content is not None:
            files[name](work, name, content)
    work.set("file", [layout for layout in layouts if layout["name"] in work.source.contents and len(layout) > 1])


def swap_files(work: Workspace, sample: str, totals: str) -> None:
    """The choices stay, except roles that were guessed from the wrong file."""
    if (sample, totals) != (work.recipe.sample.file, work.recipe.calibration.totals):
        return
    if work.extras.get("guessed", [None])[0] == id(_content(work, sample)):
        work.set("sample", SampleSpec(file=totals))
        work.set("calibration.totals", sample)
        _forget_options(work, totals, "population_size", "across", "of")
    else:
        work.recipe = with_file_names(work.recipe, {sample: totals, totals: sample})


def check_file_roles(work: Workspace) -> None:
    """Speak up if a file seems to have gone to the wrong uploader, or the totals have gone with an example."""
    sample, totals = work.recipe.sample.file, work.recipe.calibration.totals
    if work.extras.get(_WITHOUT_SYNTHETIC) and not (totals or work.recipe.calibration.frame):
        st.info("The example's totals were synthetic, and are no longer used. Bring your own.", icon=":material/info:")
    if not isinstance(totals, str):
        return
    if (content := _content(work, totals)) is not None and content == _content(work, sample):
        st.warning("The sample file and the totals file are the same. Upload the other one.", icon=":material/warning:")
    elif _look_swapped(work, sample, totals):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Swap the two files", on_click=swap_files, args=(work, sample, totals), type="primary")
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
            layout = () if same_format else _LAYOUT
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
