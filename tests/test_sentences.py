"""Findings and errors are data: their parts survive on the way to a reader, and no code searches their words."""

import pickle

import numpy as np
import pytest

from calimp_core.errors import Finding, Fix, InputError, cells_text, labels_text, rows_aside, rows_text, say, setting
from pages.ui.remedies import with_controls
from tests.support.sentences import CORE, flattenings, searches, spelt_out

ROWS = np.isin(np.arange(2000), [2, 7, 8])


def places(found):
    return sorted({f"{path.relative_to(CORE.parent)}:{node.lineno}" for path, node, *_ in found})


def test_no_part_goes_into_an_f_string_or_a_join():
    """The report could not withhold it, nor a page name its control. Use `say` or `joined` of calimp_core.errors."""
    assert places(flattenings()) == []


@pytest.mark.parametrize("folder", [CORE, CORE.parent / "pages"], ids=lambda folder: folder.name)
def test_no_code_searches_a_sentence(folder):
    assert places(searches(folder)) == []


def test_no_sentence_of_the_core_spells_out_a_row_or_keeps_the_letters_of_an_error():
    """Rows go through `rows_text`, and an error goes into a table as its `note`."""
    assert places(spelt_out()) == []


def test_an_error_keeps_its_parts_through_a_pickle():
    problem = say("It has ", cells_text(["n/a"]), " in ", rows_text(ROWS), " of ", labels_text(["sex=f"]), ".")
    remedy = "Choose the mark" + setting("file.decimal", ".", ",") + "."
    fix = Fix("Use a comma", "file.0.decimal", ",")
    error = pickle.loads(pickle.dumps(InputError(problem, remedy, "data", [fix], "words")))
    assert error.problem == 'It has "n/a" in rows 3, 8 and 9 of sex=f.'
    assert str(error).endswith('(decimal = "." or "," in [[file]]). In the recipe, that is [[file]] decimal = ",".')
    assert (error.code, error.rows, error.labels) == ("words", [2, 7, 8], ["sex=f", "n/a"])
    assert (error.settings, error.fixes) == (["file.decimal"], (fix,))
    assert with_controls(error.remedy) == "Choose the mark (“Decimal mark”, in the tab Files)."


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (say("Negative in ", rows_text(ROWS), "."), "Negative in 3 rows."),
        (say("Negative in ", rows_text(np.arange(5) == 2), "."), "Negative in one row."),
        (say("Negative in ", rows_text(~ROWS), "."), "Negative in 1,997 rows."),
        (say("3 weights are negative", rows_aside(ROWS), "."), "3 weights are negative."),
        (say("It has ", cells_text(["a", "b"]), "."), "It has (withheld)."),
    ],
    ids=str,
)
def test_a_note_counts_rows_and_quotes_no_cell(text, note):
    assert InputError(text).note == note


def test_a_finding_knows_all_its_rows_though_it_lists_five():
    finding = Finding("code", "data", say("Negative in ", rows_text(~ROWS), "."))
    assert finding.message == "Negative in rows 1, 2, 4, 5, 6 and 1,992 more."
    assert finding.rows == np.flatnonzero(~ROWS).tolist()
