from calimp_core.design.response import classify_response
from calimp_core.diagnostics.missing import missing_by_variable, missing_patterns
from calimp_core.recipe.sample import SampleSpec
from calimp_core.report.imputation import missing_sentence
from tests.support.files import read


def test_item_nonresponse_is_counted_among_the_respondents():
    table = read("r,y,z\n1,1,a\n1,,a\n1,,b\n1,,\n0,,a\n0,,\n")
    response, _ = classify_response(table, SampleSpec(response="r", respondent=["1"]))
    by_variable = missing_by_variable(table, response)
    assert by_variable.to_numpy().tolist() == [["y", 3, 0.75, 1.0], ["z", 1, 0.25, 0.5], ["r", 0, 0.0, 0.0]]
    assert "2 variables, most often in y: 3 of them, or 75.0%" in missing_sentence(by_variable)
    patterns = missing_patterns(table, response).to_numpy().tolist()
    assert patterns == [["y", 2, 0.5], ["nothing", 1, 0.25], ["y and z", 1, 0.25]]
