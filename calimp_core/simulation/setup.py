"""The Lab's form: the few choices from which a study of one variable follows."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from calimp_core.analysis import Analysis
from calimp_core.analysis.candidates import candidates
from calimp_core.analysis.editing import model_terms
from calimp_core.auxiliary.model import model_text
from calimp_core.errors import InputError, counted, quoted
from calimp_core.estimation.statistics import statistics
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.base import Names, Spec
from calimp_core.recipe.imputation import MethodName
from calimp_core.recipe.recipe import NEWEST_VERSION
from calimp_core.simulation.fitted_response import fitted_log_odds
from calimp_core.simulation.sampling import design_like
from calimp_core.simulation.study import DesignSpec, LogOdds, PopulationSpec, Rate, Study, StudyTreatment

MAX_GROUPS = 12
CURRENT_RECIPE = "Current recipe"
WITHOUT_PREDICTORS = ("mean", "hot_deck")
_CODES = "“Numbers that are codes”"


class Response(Spec):
    """Each mechanism keeps its own variable, so that switching between them loses nothing."""

    mechanism: Literal["full", "uniform", "group", "auxiliary", "study", "fitted"] = "full"
    rate: Rate = 0.7
    slope: float = Field(default=-0.5, ge=-10, le=10)
    auxiliary: str | None = None
    group: str | None = None
    rates: dict[str, Rate] = Field(default_factory=dict)
    log_odds: LogOdds = Field(default_factory=dict)

    def by_group(self, population: Table, name: str) -> "Response":
        """With a grouping variable, and different rates to start from."""
        labels = population.crossing([name]).variables[0].to_objects().tolist()
        rates = np.linspace(0.9, 0.5, len(labels)).round(2).tolist()
        return self.but(group=name, rates=dict(zip(labels, rates, strict=True)))

    def as_in_study(self, title: str, study_variable: str, population: Table) -> dict[str, Any]:
        if self.mechanism in ("full", "uniform"):
            return {"rate": self.rate} if self.mechanism == "uniform" else {}
        if self.mechanism == "fitted":
            return {"rate": self.rate, "log_odds": self.log_odds}
        name = {"group": self.group, "auxiliary": self.auxiliary, "study": study_variable}[self.mechanism]
        if name is None and self.mechanism == "group":
            remedy = (
                f"Choose it under “Groups”, which lists the categorical variables of up to {MAX_GROUPS} categories."
            )
            remedy += "" if grouping_variables(population) else f" If numbers stand for groups, add them to {_CODES}."
            raise InputError(f"{title} is by group, but no variable makes the groups.", remedy)
        if self.mechanism == "auxiliary" and (name == study_variable or name not in numeric_variables(population)):
            raise InputError(
                f"{title} is to depend on an auxiliary variable.",
                "Under “Depends on”, choose a numeric one that is not the study variable.",
            )
        shape = {"rates": self.rates} if self.mechanism == "group" else {"rate": self.rate, "slope": self.slope}
        return {"depends_on": name, **shape}


class Choice(Spec):
    """A treatment. Without `method`, a missing item counts as nonresponse. `given` is one from a study file."""

    name: str
    kind: Literal["own", "full_response", "recipe", "given"] = "own"
    given: StudyTreatment | None = None
    auxiliary: Names = ()
    level: Literal["population", "sample"] = "population"
    distance: Literal["linear", "raking"] = "linear"
    method: MethodName | None = None
    using: Names = ()
    inference: Literal["full", "naive", "multiple", "released", "flag_free"] = "full"

    def split_using(self, population: Table) -> tuple[list[str], list[str]]:
        """Groups and predictors. Categorical variables make the groups, except in a regression."""
        predictors = population.columns if self.method == "regression" else numeric_variables(population)
        return [n for n in self.using if n not in predictors], [n for n in self.using if n in predictors]

    def fault(self, variable: str, statistic: str, population: Table) -> str | None:
        """Why one of its choices could not be honoured, and what to click. It follows the treatment's name."""
        groups, predictors = self.split_using(population)
        method, inference = self.method, self.inference
        if variable in self.auxiliary:
            return f'calibrates on the study variable "{variable}" itself. Remove it from “Calibrate on”.'
        if method is None:
            return None
        if variable in self.using:
            return f'imputes the study variable "{variable}" from itself. Remove it from “Using”.'
        if method in WITHOUT_PREDICTORS and predictors:
            return f"imputes within groups, and {quoted(predictors)} makes none. Remove it from “Using”."
        if method in ("ratio", "auxiliary_value") and len(predictors) != 1:
            return f"needs exactly one numeric variable under “Using”, and has {len(predictors) or 'none'}."
        if method not in WITHOUT_PREDICTORS and not predictors:
            return f"needs a {'' if method == 'regression' else 'numeric '}variable under “Using”."
        if method == "auxiliary_value" and groups:
            return f"copies each unit's own value, which needs no groups. Remove {quoted(groups)} from “Using”."
        if method == "auxiliary_value" and inference == "multiple":
            return "copies a value, so multiple imputation has nothing to draw. Change “Impute by” or “Interval from”."
        if inference == "flag_free" and method != "hot_deck":
            return "takes its interval from a file without flags. Impute by “Hot deck”, or change “Interval from”."
        if not statistics()[statistic].is_smooth and inference in ("full", "released"):
            return (
                f"imputes, and a median then has no {'full variance' if inference == 'full' else 'public-use file'}. "
                "Under “Interval from”, choose “Naive variance”, “Multiple imputation” or, for a hot deck, "
                "“File without flags”."
            )
        return None


class Setup(Spec):
    """A half-made one is allowed: `study` says what it lacks."""

    version: int = NEWEST_VERSION
    population: PopulationSpec = PopulationSpec(built_in="incomes")
    variable: str | None = None
    statistic: Literal["total", "mean", "median"] = "total"
    domain: str | None = None
    design: DesignSpec = DesignSpec(size=400)
    unit: Response = Response()
    item: Response = Response()
    treatments: tuple[Choice, ...] = ()
    runs: int = Field(default=1000, ge=2, le=100_000)
    seed: int = Field(default=1, ge=0)

    @property
    def coded_population(self) -> PopulationSpec:
        """With the strata and clusters as codes, which is how a run takes them."""
        return self.population.but(categorical=(*self.population.categorical, *_design_variables(self.design)))

    def moved_to(self, spec: PopulationSpec, population: Table) -> "Setup":
        """A first study of another population: its last complete numeric column, under uniform nonresponse."""
        complete = [name for name in numeric_variables(population) if not population[name].missing().any()]
        if population.rows < 2:
            raise InputError(
                f"{population.name} has {counted(population.rows, 'row')} of data, so no sample can be drawn.",
                "Bring a file with one row for each unit of the population.",
            )
        if not complete:
            raise InputError(
                f"{population.name} has no column with a number in every row, so there is no true value to aim at.",
                "Give the study variable for every unit, with a decimal point and no thousands separators.",
            )
        treatments = (Choice(name="Full response", kind="full_response"), Choice(name="Expansion"))
        return Setup(
            population=spec,
            variable=complete[-1],
            design=DesignSpec(size=max(2, min(400, population.rows // 2))),
            unit=Response(mechanism="uniform"),
            treatments=treatments,
            runs=self.runs,
            seed=self.seed,
        )

    def like_survey(self, analysis: Analysis, population: Table) -> "Setup":
        """With a survey's design, study variable and response propensities, and its recipe as a treatment."""
        sample, numeric = analysis.sample, numeric_variables(population)
        named = (population.find(spec.variable) for spec in analysis.recipe.estimate if spec.variable)
        variable = next((name for name in named if name in numeric), self.variable)
        design, remedy = design_like(sample), "Bring the survey's own population first."
        if lacking := [name for name in _design_variables(design) if not population.find(name)]:
            raise InputError(f"The survey's design needs {quoted(lacking)}, which {population.name} lacks.", remedy)
        if variable is None or not sample.table.find(variable):
            raise InputError(
                f"None of the survey's study variables is a numeric column of {population.name}.",
                f"{remedy} Or choose a “Study variable” that the survey has too.",
            )
        respondent, gave = sample.response.respondent, ~sample.table[variable].missing()
        # The model's variables come first, in case the data cannot bear them all.
        modelled = [name for terms in model_terms(analysis).values() for term in terms for name in term]
        names = [name for name in (*modelled, *sample.strata.names, *candidates(analysis)) if name != variable]

        def fitted(asked: Mask, answered: Mask) -> Response:
            rate = float(np.average(answered[asked], weights=sample.design.weights[asked]))
            if answered[asked].all():
                return Response()
            log_odds = fitted_log_odds(sample, asked, answered, names, population)
            rate = float(np.clip(round(rate, 2), 0.01, 0.99))
            return Response(mechanism="fitted" if log_odds else "uniform", rate=rate, log_odds=log_odds)

        unit, item = fitted(respondent | sample.response.nonrespondent, respondent), fitted(respondent, gave)
        treatments = (Choice(name="Expansion"), Choice(name=CURRENT_RECIPE, kind="recipe"))
        return self.but(variable=variable, domain=None, design=design, unit=unit, item=item, treatments=treatments)

    def study(self, population: Table, from_recipe: Callable[[str], StudyTreatment] | None = None) -> Study:
        """`from_recipe` gives the current recipe as a treatment with the given name."""
        if self.variable is None:
            raise InputError("No study variable is chosen.", "Choose one.")
        if self.variable not in numeric_variables(population):
            among = _CODES if self.variable in self.population.categorical else "“Strata” and “Clusters”"
            raise InputError(
                f'The study variable "{self.variable}" is also taken as a code.',
                f"Choose another “Study variable”, or remove it from {among}.",
            )
        treatments: list[Any] = []
        for choice in self.treatments:
            if not choice.name.strip():
                raise InputError(f"Treatment number {len(treatments) + 1} has no name.", "Type one under “Name”.")
            if fault := choice.fault(self.variable, self.statistic, population):
                raise InputError(f'The treatment "{choice.name}" {fault}')
            if choice.given is not None:
                treatments.append(choice.given.but(name=choice.name))
            elif choice.kind != "recipe":
                treatments.append(self._treatment(choice, self.variable, population))
            elif from_recipe is None:
                raise InputError(f'"{choice.name}" is the current recipe, but no survey is open.', "Open one.")
            else:
                treatments.append(from_recipe(choice.name))
        unit = self.unit.as_in_study("Unit response", self.variable, population)
        item = self.item.as_in_study("Item response", self.variable, population)
        estimate = {"statistic": self.statistic, "variable": self.variable, "by": self.domain or ()}
        return Study.from_dict(
            {key: getattr(self, key) for key in ("version", "seed", "runs", "population", "design")}
            | {"unit_response": unit, "treatment": treatments, "estimate": [estimate]}
            | {"item_response": [item | {"variable": self.variable}] if item else []}
        )

    def _treatment(self, choice: Choice, variable: str, population: Table) -> dict[str, Any]:
        keys: dict[str, Any] = {"name": choice.name, "full_response": choice.kind == "full_response"}
        if choice.auxiliary:
            model = model_text([(), *((name,) for name in choice.auxiliary)])
            level = "model" if choice.level == "population" else "sample_model"
            keys["calibration"] = {level: model, "distance": choice.distance}
        if choice.kind == "full_response":
            return keys
        if choice.method is None:
            return keys | {"treatment": {"drop_incomplete": [variable] if self.item.mechanism != "full" else []}}
        groups, using = choice.split_using(population)
        method = {"method": choice.method, "using": using}
        keys["imputation"] = [{"variable": variable, "groups": groups, "methods": [method]}]
        if self.item.mechanism == "full":
            keys["treatment"] = {"nonrespondents": "impute"}
        if choice.inference == "multiple":
            return keys | {"multiple_imputation": {"imputations": 5}}
        return keys | {"inference": choice.inference}


def _design_variables(design: DesignSpec) -> tuple[str, ...]:
    return (
        *design.strata,
        *(design.second_phase.strata if design.second_phase else ()),
        *filter(None, [design.cluster]),
    )


def numeric_variables(population: Table) -> list[str]:
    return [name for name, column in population.columns.items() if column.kind == "number"]


def grouping_variables(population: Table, most: int = MAX_GROUPS) -> list[str]:
    """The categorical variables with at most this many categories."""
    columns = population.columns.items()
    return [name for name, column in columns if column.kind == "text" and len(column.categories().labels) <= most]
