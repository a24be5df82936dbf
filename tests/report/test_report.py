import hashlib
import html
import io
import re
import zipfile
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis
from calimp_core.analysis.outputs import Outputs
from calimp_core.analysis.run import run
from calimp_core.report.contents import gather
from calimp_core.report.document import report_html
from calimp_core.report.result import result_files
from calimp_core.report.tables import Layout, shown_columns
from calimp_core.report.workbook import workbook_bytes
from calimp_core.simulation.examples import EXAMPLES, load_example
from tests.support import markup
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals


def contents_of(analysis):
    return gather(analysis, run(analysis))


@cache
def example_contents(name):
    example = load_example(name)
    return contents_of(Analysis(example.recipe, example.files))


def body(contents):
    """The report without the charting library, but with the data of its charts."""
    return report_html(contents).partition("<script>")[0]


def words(contents):
    text = re.sub(r"<script.*?</script>|<style.*?</style>|<[^>]+>", " ", body(contents), flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


def sheets(contents):
    return pd.read_excel(io.BytesIO(workbook_bytes(contents)), sheet_name=None, engine="calamine")


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_examples_report_is_complete_and_names_no_unit(name):
    contents, example = example_contents(name), load_example(name)
    report, text = body(contents), words(contents)
    sections = ["Summary", "Findings", "Methods", "Data and design", "Response", "Imputation", "Weights", "Bias"]
    sections = [title for title in sections if name != "poll" or title not in ("Response", "Imputation")]
    assert re.findall("<h2>(.*)</h2>", report)[: len(sections) + 1] == [*sections, "Estimates"]
    assert "Withheld" not in text
    assert not re.search(r"\b(nan|None|inf)\b", text.partition("Given to calimp run")[0])
    assert all(hashlib.sha256(content).hexdigest() in text for content in example.files.values())
    assert html.unescape(re.search("<pre>(.*)</pre>", report, re.DOTALL)[1]) == example.recipe.to_toml()
    assert f"numpy {np.__version__}" in text
    identifiers = contents.analysis.table.categories(example.recipe.sample.identifier).labels
    assert not {*identifiers} & {*re.findall(r"[\w-]+", report)}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_printed_estimates_are_the_computed_ones_to_a_twentieth_of_a_standard_error(name):
    contents = example_contents(name)
    section = re.search(r'<section id="estimates">.*?</section>', body(contents), re.DOTALL)[0]
    tables = [table for table in re.findall("<table.*?</table>", section, re.DOTALL) if "Standard error" in table]
    rows = [re.findall('<td class="number">(.*?)</td>', row)[:4] for row in "".join(tables).split("<tr>")]
    printed = np.array(
        [[float(cell.replace(",", "").replace("−", "-").replace("%", "e-2")) for cell in row] for row in rows if row]
    )
    computed = contents.analysis.estimates()[["estimate", "se", "ci_low", "ci_high"]].to_numpy()
    assert (np.abs(printed - computed) <= 0.05 * computed[:, [1]]).all()


def test_nothing_that_belongs_to_one_unit_gets_in():
    frame = small_survey(item_response=0.9).assign(id=[f"unit{row}" for row in range(90)])
    answered = frame.index[frame["y"].notna()]
    gap = frame.index[frame["y"].isna() & (frame["status"] == "yes")][0]
    frame.loc[answered[0], ["region", "u"]] = "island", 7_654_321
    frame.loc[answered[1], "d"] = 0.5
    answers = pd.concat([frame.loc[[*answered, answered[2]], ["id", "y"]], pd.DataFrame({"id": ["unit999"], "y": 1})])
    sample = frame.drop(columns="y").fillna({"u": 1}).to_csv(index=False) + 'Checked with Ms Sjöö and "unit7" herself\n'
    recipe = {
        "sample": DESIGN | {"identifier": "id"},
        "answers": {"file": "answers"},
        "calibration": {"model": "sex + x", "totals": "totals"},
        "weights": {"by": ["id"]},
        "diagnostics": {},
        "imputation": [
            {"variable": "y", "methods": [{"method": "expert", "values": {f"unit{gap}": 31.41592}}, {"method": "mean"}]}
        ],
        "estimate": [{"variable": "u", "statistic": "mean", "by": ["region"]}, {"variable": "y", "by": ["id"]}],
    }
    analysis = Analysis(recipe, {"sample": sample.encode("cp1252"), "answers": answers, "totals": small_totals(frame)})
    findings = " ".join(map(str, run(analysis).findings))
    assert all(secret in findings for secret in ("unit999", f"unit{answered[2]}", "Sjöö", f"row {answered[1] + 1}"))

    contents = contents_of(analysis)
    report, text = body(contents), words(contents)
    assert not re.findall(r"unit\d+|Sjöö|7,?654,?321|31\.41|\brows? \d", report)
    assert "region=north" in text
    assert "fewer than 3 units: 1 row." in text
    assert "Expert values for single units are withheld" in text
    assert "region=island" not in report.partition('id="estimates"')[2]


def test_a_refusal_in_a_table_names_no_row_and_no_unit():
    frame = small_survey().assign(id=[f"unit{row}" for row in range(90)])
    frame["z"] = frame["x"].astype(object).mask(frame.index == 4, "Ms Sjöö")
    frame["v"] = frame["x"].mask(frame.index == 6)
    for models in (["z", "v"], ["id"]):
        alternatives = [{"name": f"a{at}", "calibration": {"sample_model": model}} for at, model in enumerate(models)]
        recipe = {"sample": DESIGN | {"identifier": "id"}, "alternative": alternatives, "estimate": [{"variable": "y"}]}
        analysis = Analysis(recipe, {"sample": frame.to_csv(index=False).encode()})
        assert run(analysis).tables["alternative_summary"]["note"].str.len().max() > 20
        contents = contents_of(analysis)
        cells = " ".join(sheet.to_csv() for sheet in sheets(contents).values())
        assert not re.findall(r"unit\d+|Sjöö|\brows? \d", body(contents) + cells)


@pytest.mark.parametrize(
    ("recipe", "said", "unsaid"),
    [
        ({"sample": {"weight": "d"}}, "design weights are used as they are", "nonresponse part"),
        ({"sample": {"weight": "d", "respondents_only": True}}, "respondents only", "nonresponse part"),
        ({"calibration": {"sample_model": "sex", "distance": "raking"}}, "The raking distance", "linear distance"),
        ({"calibration": {"propensity": {"model": "sex"}}}, "response rate within sex", "No auxiliary variable"),
        ({"multiple_imputation": {"imputations": 3, "within": "jackknife"}}, "by the jackknife", "linearisation"),
        ({"variance": {"level": 0.9, "interval": "t"}}, "level 90% and rest on the t distribution", "95%"),
        ({"estimate": [], "output": {"title": "Living conditions"}}, "report: Living conditions", "Standard error is"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_methods_say_what_was_done(recipe, said, unsaid):
    frame = small_survey(item_response=0.8 if "multiple_imputation" in recipe else 1)
    frame = frame.dropna() if "sample" in recipe else frame
    text = words(contents_of(analyse(frame, **{"estimate": [{"variable": "y"}], **recipe})))
    assert said in text
    assert unsaid not in text


def test_numbers_of_unlike_size_in_one_column_keep_their_digits():
    [column] = shown_columns(pd.DataFrame({"sd": [104.03, 104.03, 0.4321, np.nan]}), Layout(""))
    assert column.cells == ["104", "104", "0.432", "–"]


def test_any_further_table_is_shown():
    analysis = analyse(small_survey(), estimate=[{"variable": "y"}])
    odd = pd.DataFrame(
        {
            "kind": pd.Categorical(["first", None]),
            "count": pd.array([1200, None], dtype="Int64"),
            "fine": pd.array([True, None], dtype="boolean"),
            "limit": [np.inf, 0.25],
            7: [("a", "b"), None],
        }
    )
    further = {"a_new_table": odd, "findings": odd, "x" * 40: odd.iloc[:0], "x" * 41: odd}
    contents = gather(analysis, run(analysis) | Outputs(further))
    assert "A new table Kind Count Fine Limit 7 first 1,200 yes ∞" in words(contents)
    book = sheets(contents)
    assert book["contents"]["sheet"].tolist() == list(book)[1:]
    assert len(book) == len(contents.tables) + 5
    assert book["a_new_table"].loc[0, ["kind", "count", "fine"]].tolist() == ["first", 1200, True]


def test_the_workbook_holds_every_table_with_its_digits():
    contents = example_contents("household")
    book = sheets(contents)
    for name, table in contents.tables.items():
        assert list(book[name].columns) == list(table.columns)
        for column, values in table.select_dtypes("number").items():
            # Excel keeps 16 digits.
            np.testing.assert_allclose(book[name][column].astype(float), values, rtol=1e-15)
    assert book["estimates"]["domain"].fillna("").tolist() == contents.tables["estimates"]["domain"].tolist()


def test_the_users_text_stays_text_in_the_report_the_workbook_and_every_csv_file():
    analysis = markup.marked_up_analysis()
    outputs = run(analysis)
    contents = replace(gather(analysis, outputs), title=markup.HTML)
    assert not re.findall("<img|<a href='decoy|<b>decoy", body(contents))
    assert all(text in words(contents) for text in (markup.HTML, markup.MARKDOWN, markup.REGION, markup.FILE))

    archive = zipfile.ZipFile(io.BytesIO(workbook_bytes(contents)))
    cells = b"".join(archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    assert not re.findall(b"<f[ >]|<hyperlink", cells)
    assert markup.FORMULA in sheets(contents)["estimates"].loc[0, "name"]

    for name, blocks in result_files(analysis, outputs).items():
        if name.endswith(".csv"):
            table = pd.read_csv(io.BytesIO(b"".join(blocks)), header=None, dtype=str, keep_default_na=False)
            assert not table.stack().str.startswith("=").any(), name
