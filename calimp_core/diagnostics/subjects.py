"""What the diagnostics of bias share: who answered, and which variable a statistic is about."""

from calimp_core.design.sample import Sample
from calimp_core.errors import InputError
from calimp_core.estimation.statistics import Subject, statistic_of
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.estimate import EstimateSpec


def responded(sample: Sample) -> Mask:
    """The units that answered, whether the others are then reweighted for or imputed."""
    return (sample.counted & sample.response.respondent) | sample.response.overcoverage


def require_nonresponse(sample: Sample) -> None:
    if sample.spec.respondents_only:
        raise InputError("The file holds respondents only.", "This needs a row for every nonrespondent too.", "data")
    if responded(sample).all():
        problem = f"{all_responded(sample)}, so there is no unit nonresponse to judge."
        if sample.spec.response:
            raise InputError(problem)
        raise InputError(problem, "If the file has the nonrespondents' rows, name the response column.", "data")


def all_responded(sample: Sample) -> str:
    """Without a response column, nothing is known of who responded."""
    if sample.spec.response:
        return "Every sampled unit responded"
    return "No response column is named and every row counts as a respondent"


def subjects(spec: EstimateSpec, data: Completed, rows: Mask) -> dict[str, Subject | None]:
    """By output name, the first variable that the statistic sums, or else the first category that it counts."""
    return {output.name: output.subject(data.table) for output in statistic_of(spec).outputs(data, rows)}
