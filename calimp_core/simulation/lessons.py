"""Ready studies of the synthetic population of incomes, each with its point."""

from dataclasses import dataclass

from calimp_core.simulation.setup import Choice, Response, Setup


@dataclass(frozen=True)
class Lesson:
    """`view` and `domain` say which picture makes the point."""

    title: str
    text: str
    setup: Setup
    view: str = "estimates"
    domain: str = ""


_LAST_YEAR = "income_last_year"
_BY_SEX = Response(mechanism="group", group="sex", rates={"female": 0.9, "male": 0.5})
_AT_RANDOM = Response(mechanism="uniform", rate=0.6)
_EXPANSION = Choice(name="Expansion")
_RICH_MODEL = Choice(name="Sex and last year's income", auxiliary=("sex", _LAST_YEAR))

LESSONS = {
    "expansion": Lesson(
        "Why expansion is biased",
        "Half of the men answer, and nine in ten of the women. Expansion weights all respondents up alike, so women "
        "count for too much, and as they earn less here, most estimates fall below the truth. No single sample "
        "shows this. Weighting each sex up to its own count removes the bias.",
        Setup(
            variable="income",
            unit=_BY_SEX,
            treatments=(
                Choice(name="Full response", kind="full_response"),
                _EXPANSION,
                Choice(name="Poststratified by sex", auxiliary=("sex",)),
            ),
        ),
    ),
    "auxiliary": Lesson(
        "What a good auxiliary variable buys",
        "Men again answer less often. The quarter of birth explains nothing, and buys nothing. Sex explains who "
        "answers, and removes the bias. Last year's income explains this year's, and so also narrows the scatter.",
        Setup(
            variable="income",
            unit=_BY_SEX,
            treatments=(
                Choice(name="Quarter of birth", auxiliary=("birth_quarter",)),
                Choice(name="Sex", auxiliary=("sex",)),
                _RICH_MODEL,
            ),
        ),
    ),
    "naive": Lesson(
        "Why naive intervals are too short",
        "Four incomes in ten are missing at random and get the respondents' mean. Both panels have the same "
        "estimates. The naive interval takes the filled-in values as 400 answers, many of them alike, and misses far "
        "more often than one time in twenty. The full variance adds what imputation cost.",
        Setup(
            variable="income",
            item=_AT_RANDOM,
            treatments=(
                Choice(name="Naive variance", method="mean", inference="naive"),
                Choice(name="Full variance", method="mean"),
            ),
        ),
        view="intervals",
    ),
    "domains": Lesson(
        "Reweighting or imputation for domains",
        "Four incomes in ten are missing, and the target is one age group's total. Reweighting spreads a "
        "nonrespondent's weight over all groups, while imputation keeps it in its own, so imputation scatters less. "
        "But it leans on its model: the overall mean pulls every group toward the middle.",
        Setup(
            variable="income",
            domain="age_group",
            item=_AT_RANDOM,
            treatments=(
                Choice(name="Reweighted by last year's income", auxiliary=(_LAST_YEAR,), level="sample"),
                Choice(name="Imputed from last year's income", method="ratio", using=(_LAST_YEAR,)),
                Choice(name="Imputed by the overall mean", method="mean"),
            ),
        ),
        domain="age_group=18-34",
    ),
    "nonignorable": Lesson(
        "What no adjustment can mend",
        "Now people with high incomes refuse because of that very income. Calibration and imputation remove only the "
        "part of the bias that their variables explain. The rest stays, and the shorter the interval, the more "
        "surely it misses. A variance says nothing of this: only more answers, or a bias analysis, can.",
        Setup(
            variable="income",
            unit=Response(mechanism="study", rate=0.6, slope=-1.0),
            treatments=(
                _EXPANSION,
                _RICH_MODEL,
                Choice(name="Imputed from both", method="regression", using=("sex", _LAST_YEAR)),
            ),
        ),
        view="intervals",
    ),
}
