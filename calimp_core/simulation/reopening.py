"""From a study file back to the Lab's form."""

from contextlib import suppress

from pydantic import ValidationError

from calimp_core.auxiliary.model import parse_model
from calimp_core.errors import InputError, quoted
from calimp_core.files.table import Table
from calimp_core.recipe.recipe import parse_toml
from calimp_core.simulation.setup import Choice, Response, Setup
from calimp_core.simulation.study import ResponseSpec, Study, StudyTreatment

_REMEDY = "Run the file with `calimp simulate`."


def is_study(content: bytes) -> bool:
    """Whether a file is a study rather than a recipe or a project."""
    with suppress(InputError):
        return not content.startswith(b"PK") and "population" in parse_toml(content)
    return False


def setup_of(study: Study, population: Table) -> Setup:
    """The form that gives exactly this study. One that asks for more than the form has is refused."""
    if len(study.estimate) != 1 or any(treatment.recipe for treatment in study.treatment):
        raise InputError("The Lab shows one estimate, and reads no recipe files for its treatments.", _REMEDY)
    (estimate,) = study.estimate
    try:
        setup = Setup().but(
            **{key: getattr(study, key) for key in ("version", "seed", "runs", "population", "design")},
            variable=estimate.variable,
            statistic=estimate.statistic,
            domain=next(iter(estimate.by), None),
            unit=_response(study.unit_response, estimate.variable),
            item=_response(next(iter(study.item_response), ResponseSpec()), estimate.variable),
        )
    except ValidationError as error:
        raise InputError(f'The Lab cannot show this study\'s "{error.errors()[0]["loc"][0]}".', _REMEDY) from error
    setup = setup.but(treatments=[_choice(setup, treatment, population) for treatment in study.treatment])
    again = setup.study(population)
    if beyond := [key for key, value in study if value != getattr(again, key)]:
        raise InputError(f"The Lab has no controls for all that the study says under {quoted(beyond)}.", _REMEDY)
    return setup


def _response(spec: ResponseSpec, variable: str | None) -> Response:
    stated = Response().but(**spec.model_dump(include={"rate", "slope", "rates", "log_odds"}, exclude_none=True))
    if spec.log_odds:
        return stated.but(mechanism="fitted")
    if spec.rates:
        return stated.but(mechanism="group", group=spec.depends_on)
    if spec.depends_on is None:
        return stated.but(mechanism="full" if spec.rate is None else "uniform")
    if spec.depends_on == variable:
        return stated.but(mechanism="study")
    return stated.but(mechanism="auxiliary", auxiliary=spec.depends_on)


def _choice(setup: Setup, treatment: StudyTreatment, population: Table) -> Choice:
    """A treatment that the controls cannot make is kept as it is."""
    calibration = treatment.calibration
    with suppress(InputError):
        choice = Choice(
            name=treatment.name,
            kind="full_response" if treatment.full_response else "own",
            auxiliary=tuple(
                name for term in parse_model(calibration.model or calibration.sample_model) for name in term
            ),
            level="sample" if calibration.sample_model else "population",
            distance="raking" if calibration.distance == "raking" else "linear",
            inference="multiple" if treatment.multiple_imputation else treatment.inference,
        )
        if treatment.imputation and treatment.imputation[0].methods:
            first = treatment.imputation[0].methods[0]
            choice = choice.but(method=first.method, using=(*treatment.imputation[0].groups, *first.using))
        if setup.but(treatments=[choice]).study(population).treatment == (treatment,):
            return choice
    return Choice(name=treatment.name, kind="given", given=treatment)
