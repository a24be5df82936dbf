"""The Lab's form: the few choices from which a study of one variable follows."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from calimp_core.analysis import Analysis
from calimp_core.auxiliary.model import model_text
from calimp_core.errors import InputError
from calimp_core.files.table import Table
from calimp_core.recipe.base import Names, Spec
from calimp_core.recipe.imputation import MethodName
from calimp_core.simulation.sampling import design_like
from calimp_core.simulation.study import DesignSpec, PopulationSpec, Rate, Study, StudyTreatment

MAX_GROUPS = 12
CURRENT_RECIPE = "Current recipe"


class Response(Spec):
    """Each mechanism keeps its own variable, so that switching between them loses nothing."""

    mechanism: Literal["full", "uniform", "group", "auxiliary", "study"] = "full"
    rate: Rate = 0.7
    slope: float = Field(default=-0.5, ge=-10, le=10)
    auxiliary: str | None = None
    group: str | None = None
    rates: dict[str, Rate] = Field(default_factory=dict)

    def by_group(self, population: Table, name: str) -> "Response":
        """With a grouping variable, and different rates to start from."""
        labels = population.crossing([name]).variables[0].to_objects().tolist()
        rates = np.linspace(0.9, 0.5, len(labels)).round(2).tolist()
        return self.but(group=name, rates=dict(zip(labels, rates, strict=True)))

    def as_in_study(self, study_variable: str) -> dict[str, Any]:
        if self.mechanism in ("full", "uniform"):
            return {"rate": self.rate} if self.mechanism == "uniform" else {}
        name = {"group": self.group, "auxiliary": self.auxiliary, "study": study_variable}[self.mechanism]
        if name is None:
            raise InputError("Response is to depend on a variable, but none is chosen.", "Choose one.")
        shape = {"rates": self.rates} if self.mechanism == "group" else {"rate": self.rate, "slope": self.slope}
        return {"depends_on": name, **shape}


class Choice(Spec):
    """A treatment. Without `method`, a missing item counts as nonresponse."""

    name: str
    kind: Literal["own", "full_response", "recipe"] = "own"
    auxiliary: Names = ()
    level: Literal["population", "sample"] = "population"
    distance: Literal["linear", "raking"] = "linear"
    method: MethodName | None = None
    using: Names = ()
    inference: Literal["full", "naive", "multiple", "released", "flag_free"] = "full"


class Setup(Spec):
    """A half-made one is allowed: `study` says what it lacks."""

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

    def moved_to(self, spec: PopulationSpec, population: Table) -> "Setup":
        """A first study of another population: its last complete numeric column, under uniform nonresponse."""
        complete = [name for name in numeric_variables(population) if not population[name].missing().any()]
        treatments = (Choice(name="Full response", kind="full_response"), Choice(name="Expansion"))
        return Setup(
            population=spec,
            variable=complete[-1] if complete else None,
            design=DesignSpec(size=max(2, min(400, population.rows // 2))),
            unit=Response(mechanism="uniform"),
            treatments=treatments,
            runs=self.runs,
            seed=self.seed,
        )

    def like_survey(self, analysis: Analysis, population: Table) -> "Setup":
        """With a survey's design, first study variable and response rates, and its recipe as a treatment."""
        sample, numeric = analysis.sample, numeric_variables(population)
        named = (population.find(spec.variable) for spec in analysis.recipe.estimate if spec.variable)
        variable = next((name for name in named if name in numeric), self.variable)
        respondent = sample.response.respondent
        gave = ~sample.table[variable].missing() if variable and sample.table.find(variable) else respondent
        rates = (respondent.sum() / (respondent | sample.response.nonrespondent).sum(), gave[respondent].mean())
        unit, item = (
            Response(mechanism="uniform", rate=max(round(r, 2), 0.01)) if r < 1 else Response() for r in rates
        )
        treatments = (Choice(name="Expansion"), Choice(name=CURRENT_RECIPE, kind="recipe"))
        design = design_like(sample)
        return self.but(variable=variable, domain=None, design=design, unit=unit, item=item, treatments=treatments)

    def study(self, population: Table, from_recipe: Callable[[str], StudyTreatment] | None = None) -> Study:
        """`from_recipe` gives the current recipe as a treatment with the given name."""
        if self.variable is None:
            raise InputError("No study variable is chosen.", "Choose one.")
        treatments: list[Any] = []
        for choice in self.treatments:
            if choice.kind != "recipe":
                treatments.append(self._treatment(choice, self.variable, population))
            elif from_recipe is None:
                raise InputError(f'"{choice.name}" is the current recipe, but no survey is open.', "Open one.")
            else:
                treatments.append(from_recipe(choice.name))
        item = self.item.as_in_study(self.variable)
        estimate = {"statistic": self.statistic, "variable": self.variable, "by": self.domain or ()}
        return Study.from_dict(
            {key: getattr(self, key) for key in ("seed", "runs", "population", "design")}
            | {"unit_response": self.unit.as_in_study(self.variable), "treatment": treatments, "estimate": [estimate]}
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
        # Categorical variables make the groups, except in a regression, where they are predictors.
        grouping = () if choice.method == "regression" else population.columns.keys() - numeric_variables(population)
        groups, using = ([name for name in choice.using if (name in grouping) == side] for side in (True, False))
        method = {"method": choice.method, "using": using}
        keys["imputation"] = [{"variable": variable, "groups": groups, "methods": [method]}]
        if self.item.mechanism == "full":
            keys["treatment"] = {"nonrespondents": "impute"}
        if choice.inference == "multiple":
            return keys | {"multiple_imputation": {"imputations": 5}}
        return keys | {"inference": choice.inference}


def numeric_variables(population: Table) -> list[str]:
    return [name for name, column in population.columns.items() if column.kind == "number"]


def grouping_variables(population: Table, most: int = MAX_GROUPS) -> list[str]:
    """The categorical variables with at most this many categories."""
    columns = population.columns.items()
    return [name for name, column in columns if column.kind == "text" and len(column.categories().labels) <= most]
