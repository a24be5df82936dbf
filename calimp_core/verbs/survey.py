"""A survey, and the verbs that treat it for nonresponse."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.analysis import Analysis
from calimp_core.analysis.completion import SingleCompletion
from calimp_core.analysis.project import input_files, save_project
from calimp_core.analysis.stages import at_step
from calimp_core.analysis.table_specs import require_rows
from calimp_core.errors import Finding, InputError, counted, quoted
from calimp_core.files.source import Content, MemorySource
from calimp_core.imputation.proposal import describe_method, propose, propose_using
from calimp_core.recipe import Recipe
from calimp_core.recipe.base import Spec
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.imputation import ImputationSpec, MethodSpec
from calimp_core.recipe.recipe import NEWEST_VERSION, stated, validated
from calimp_core.recipe.sample import TreatmentSpec
from calimp_core.recipe.tables import TableSpec
from calimp_core.verbs.arguments import (
    Data,
    Names,
    category_orders,
    given,
    listed,
    named_content,
    total_rows,
    totals_of_series,
    write_file,
)
from calimp_core.verbs.estimating import Estimating
from calimp_core.verbs.printing import described_html
from calimp_core.verbs.result import SurveyResult
from calimp_core.verbs.tables import SurveyTables
from calimp_core.verbs.warning import warn


class Survey(Estimating):
    """A sample with its design and its treatment for nonresponse. Each verb returns a new survey, or a result.

        survey = Survey(frame, weight="d", strata="region", response="status", respondent="yes")
        survey = survey.impute("income", using="last_year").calibrate("sex:age + region", totals)
        survey.mean("income", by="sex")

    data: a data frame, or the path of a file, with a row for each sampled unit, nonrespondents included.
        A named index counts as a column, and an ordered categorical keeps its order.
    weight: the column of design weights.
    strata: the column, or the columns, that form the strata.
    cluster: the column of first-stage units.
    population_size: the column with each stratum's number of first-stage units, for the finite population correction.
    response: the status column, and `respondent` its code or codes for those who responded.
    identifier: the column that names each unit.
    reading: for a file, the keys of [[file]], such as `{"sheet": "Sample", "missing": [-9]}`.
    seed: all randomness follows from it.
    version: the recipe's version. Version 1 has the published formulas as defaults, which agree with R survey.
    keys: any other key of [sample] or [treatment], such as `probability` or `drop_incomplete`.

    Bad input raises an `InputError` at the verb that it concerns, and a warning is raised as a `SurveyWarning`.
    """

    def __init__(
        self,
        data: Data,
        *,
        weight: str | None = None,
        strata: Names | None = None,
        cluster: str | None = None,
        population_size: str | None = None,
        response: str | None = None,
        respondent: Any = None,
        identifier: str | None = None,
        reading: Mapping[str, Any] | None = None,
        seed: int = 1,
        version: int = NEWEST_VERSION,
        **keys: Any,
    ) -> None:
        name, content = named_content(data, "sample")
        keys = given(weight=weight, strata=strata, cluster=cluster, population_size=population_size, **keys)
        keys |= given(response=response, respondent=respondent, identifier=identifier)
        treatment = {key: keys.pop(key) for key in TreatmentSpec.model_fields if key in keys}
        tables = {"sample": {**keys, "file": name}, "treatment": treatment}
        tables |= given(version=version, seed=seed, file=[{**reading, "name": name}] if reading else None)
        if isinstance(content, pd.DataFrame) and (orders := category_orders(content)):
            tables |= given(variable=orders)
        self._analysis, self._said = Analysis(tables, {name: content}), frozenset[Finding]()
        self._say(self._analysis.sample.findings)

    @classmethod
    def open(cls, path: str | PathLike[str]) -> "Survey":
        """The survey of a project or a recipe file, such as one that the dashboard saved."""
        survey = object.__new__(cls)
        survey._analysis, survey._said = Analysis.open(Path(path)), frozenset()
        survey._say(survey._analysis.sample.findings)
        return survey

    @property
    def analysis(self) -> Analysis:
        """The `Analysis` behind the survey, for `run`, `write_result` and the diagnostics."""
        return self._analysis

    @property
    def recipe(self) -> Recipe:
        """Every choice that the verbs have made. `recipe.to_toml()` is the text that `calimp run` reads."""
        return self._analysis.recipe

    @property
    def weights(self) -> pd.Series:
        """The final weights, on the index of the data frame. A nonrespondent who is weighted for has 0.

        Where the weights differ between multiple imputations, this is their mean.
        """
        return self._analysis.weights()["weight"]

    @property
    def completed(self) -> pd.DataFrame:
        """The data with their imputed values, and each one's method and donor, on the index of the data frame.

        Multiple imputations stand one below the other, numbered in the column `imputation`.
        """
        data = self._analysis.completion.completed_data()
        # pandas cannot group by a name that is both a column and a level of the index.
        return data.drop(columns=[name for name in data.index.names if name in data])

    @property
    def findings(self) -> list[Finding]:
        """All warnings and notes on the data, the imputation and the weights."""
        return self._analysis.but(estimate=()).findings()

    def impute(
        self,
        variable: str,
        method: str | None = None,
        using: Names | None = None,
        groups: Names | None = None,
        **keys: Any,
    ) -> "Survey":
        """The survey with the gaps of a variable filled, in place of any earlier imputation of that variable.

        method: such as "ratio", "regression", "nearest_neighbour" or "hot_deck". By default calimp chooses: the ratio
            for an amount that is proportional to its one predictor, else regression, and donors for categories.
        using: the predictors. Without them and without a method, calimp chooses those too.
        groups: the variables within whose categories the method works.
        keys: further keys of [[imputation]] or of its method. `methods=[{...}, {...}]` gives a hierarchy.
        """
        sample, keys = self._analysis.sample, given(**keys)
        of_method = {key: keys.pop(key) for key in list(keys) if key not in ImputationSpec.model_fields}
        spec = validated(ImputationSpec, given(variable=variable, groups=groups) | keys, "imputation")
        of_method |= given(method=method, using=using)
        if spec.methods and of_method:
            problem = f'The imputation of "{variable}" has "methods", and {quoted(of_method)} beside them.'
            raise InputError(problem, "Give each method its own keys.")
        with at_step("imputation"):
            name = sample.table.resolve(variable)
            if method is not None:
                spec = spec.but(methods=[validated(MethodSpec, of_method, "imputation")])
            elif not spec.methods:
                proposed = propose(sample, name) if using is None else propose_using(sample, name, listed(using))
                of_method.pop("using", None)
                methods = [validated(MethodSpec, stated(each) | of_method, "imputation") for each in proposed.methods]
                # Categorical predictors of a donor method have become groups, and must stay so.
                kept = {} if using is None else {"groups": tuple(dict.fromkeys((*spec.groups, *proposed.groups)))}
                spec = proposed.but(**stated(spec) | kept | {"methods": methods})
        by_variable = {sample.table.resolve(each.variable): each for each in self.recipe.imputation} | {name: spec}
        return self._changed(imputation=tuple(by_variable.values()))._imputed()

    def impute_multiply(self, imputations: int = 20, **keys: Any) -> "Survey":
        """The survey with multiple imputation in place of single, pooled by Rubin's rules.

        The models follow from the calls of `impute`. Without any, calimp proposes a model for each incomplete variable
        that an estimate reads. `keys` are further keys of [multiple_imputation], such as `variables` or `within`.
        """
        return self._changed(multiple_imputation=given(imputations=imputations, **keys))._imputed()

    def calibrate(
        self,
        model: Names = "",
        totals: Data | Mapping[str, Any] | pd.Series | Sequence[pd.Series] | None = None,
        *,
        sample_model: Names | None = None,
        frame: Data | None = None,
        distance: str | None = None,
        bounds: tuple[float, float] | None = None,
        **keys: Any,
    ) -> "Survey":
        """The survey with calibrated weights, in place of any earlier calibration.

        model: the terms whose totals are known for the population, such as "sex:age + region + income", or a list.
        totals: a data frame or a file in any layout of a totals file, or a dictionary such as
            `{"sex:age": {("female", "young"): 210, ...}, "region": {"north": 480, ...}, "income": 3e7}`, or
            one or more series of counts such as `population.groupby(["sex", "age"]).size()`.
        sample_model: the terms that are known for the whole sample only.
        frame: in place of totals, a data frame or a file with a row for each population unit.
        distance: "linear" (the default), "raking", "logit" or "truncated".
        bounds: on the final weight over the design weight.
        keys: further keys of [calibration], such as `trim` or `household`.
        """
        for key, terms in given(model=model, sample_model=sample_model).items():
            keys[key] = " + ".join(map(str, listed(terms)))
        keys = given(distance=distance, bounds=bounds, **keys)
        files: dict[str, Content] = {}
        if isinstance(totals, pd.Series | list | tuple):
            totals = totals_of_series(listed(totals))
        if isinstance(totals, Mapping):
            keys["totals"], totals = list(total_rows(totals)), None
        others = input_files(self.recipe.but(calibration={}))
        for role, data in (("totals", totals), ("frame", frame)):
            if data is not None:
                name, content = named_content(data, role)
                keys[role] = f"{role} {name}" if name in others else name
                files[keys[role]] = content
        calibration = validated(type(self.recipe.calibration), keys, "calibration")
        survey = self._changed(files, calibration=calibration)
        return survey._say(survey._analysis.completion.weightings()[0].findings)

    def table(self, rows: Names, columns: Names | None = None, **keys: Any) -> SurveyTables:
        """Each question in `rows` by each background variable in `columns`, with margins of error and tests.

        Categorical questions get per cent, and numeric ones means. `keys` are further keys of [[table]], such as
        `where`, `statistic` or `unit`. The rules for weak cells are set by `but(publication={...})`.
        """
        spec = validated(TableSpec, given(rows=rows, columns=columns, **keys), "table")
        require_rows([spec])
        tables = SurveyTables(self._analysis.but(table=tuple(dict.fromkeys([*self.recipe.table, spec]))), spec)
        warn(finding for finding in tables.findings if finding not in self._said)
        return tables

    def but(self, **tables: Any) -> "Survey":
        """The survey with any tables of its recipe changed, as in `but(variance={"level": 0.9})`.

        A dictionary changes the keys that it holds and keeps the others; an empty one clears its table. A list, as for
        `recode`, replaces all the tables of that name.
        """
        for table, new in tables.items():
            if isinstance(new, Mapping) and new and isinstance(old := getattr(self.recipe, table, None), Spec):
                tables[table] = {**stated(old), **new}
        survey = self._changed(**tables)
        return survey._say(survey._analysis.sample.findings)

    def save(self, path: str | PathLike[str], *results: SurveyResult | SurveyTables, with_data: bool = True) -> None:
        """Write a project file, which the dashboard, `calimp run` and `Survey.open` read. Name it `*.calimp`.

        results: those whose estimates or tables the project shall list.
        with_data: whether it holds the data too, and is then as confidential as they are.
        """
        if not all(isinstance(result, SurveyResult | SurveyTables) for result in results):
            raise InputError("Only results can be saved with a survey.", 'Pass such as survey.mean("income").')
        estimates = [result for result in results if isinstance(result, SurveyResult)]
        tables = dict.fromkeys([*self.recipe.table, *(each.spec for each in results if isinstance(each, SurveyTables))])
        analysis = self._with_estimates(spec for result in estimates for spec in result.specs).but(table=tuple(tables))
        warn(finding for result in estimates for finding in _moved(result, analysis))
        write_file(path, save_project(analysis, with_data))

    def __getstate__(self) -> dict[str, Any]:
        """For `pickle`, and so for worker processes: the choices and the data, without what was computed."""
        files = {name: self._analysis.source.content(name) for name in input_files(self.recipe)}
        return {"recipe": self.recipe, "files": files, "said": self._said}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._analysis, self._said = Analysis(state["recipe"], state["files"]), state["said"]

    def __repr__(self) -> str:
        return "\n".join(["Survey", *(f"  {topic + ':':<13}{text}" for topic, text in self._described().items())])

    def _repr_html_(self) -> str:
        return described_html("Survey", self._described())

    def _described(self) -> dict[str, str]:
        recipe, sample = self.recipe, self._analysis.sample
        responded = counted(int(sample.response.respondent.sum()), "respondent")
        design = {key: value for key, value in stated(recipe.sample).items() if key != "file"}
        calibration = {key: value for key, value in stated(recipe.calibration).items() if key != "totals"}
        imputed = [
            f"{spec.variable} by {', then '.join(map(describe_method, spec.methods))}"
            + (f", within {', '.join(spec.groups)}" if spec.groups else "")
            for spec in recipe.imputation
        ]
        multiple = [f"{recipe.multiple_imputation.imputations} imputations"] if recipe.multiple_imputation else []
        return {
            "Sample": f"{counted(sample.table.rows, 'unit')}, with {responded}",
            "Design": _keys_text(design) or "equal weights",
            "Imputation": "; ".join([*imputed, *multiple]) or "none",
            "Calibration": _keys_text(calibration) or "none",
            "Variance": f"the {self._analysis.defaults.variance.method} method",
        }

    def _changed(self, files: Mapping[str, Content] | None = None, **tables: Any) -> "Survey":
        recipe, source = self.recipe.but(**tables), self._analysis.source
        if files:
            kept = {name: source.content(name) for name in input_files(recipe) if name not in files}
            source = MemorySource(kept | dict(files))
        survey = object.__new__(type(self))
        survey._analysis, survey._said = Analysis(recipe, source, self._analysis.cache), self._said
        return survey

    def _imputed(self) -> "Survey":
        completion = self._analysis.completion
        is_single = isinstance(completion, SingleCompletion)
        found = completion.first_data().findings
        return self._say(SingleCompletion(self._analysis).imputation_findings() if is_single else found)

    def _say(self, findings: Sequence[Finding]) -> "Survey":
        """Warn of what an earlier verb has not."""
        warn(finding for finding in findings if finding not in self._said)
        self._said = self._said.union(findings)
        return self

    def _with_estimates(self, specs: Iterable[EstimateSpec]) -> Analysis:
        return self._analysis.but(estimate=tuple(dict.fromkeys((*self.recipe.estimate, *specs))))

    def _result(self, specs: Sequence[EstimateSpec]) -> SurveyResult:
        result = SurveyResult(self._with_estimates(specs), specs)
        warn(finding for finding in result.findings if finding not in self._said)
        return result


def _keys_text(keys: Mapping[str, Any]) -> str:
    return "; ".join(f"{key} = {', '.join(map(str, listed(value)))}" for key, value in keys.items())


def _moved(result: SurveyResult, analysis: Analysis) -> list[Finding]:
    """A warning if a result would come out otherwise in the analysis that is saved."""
    again = SurveyResult(analysis, result.specs)
    if all(np.array_equal(a, b, equal_nan=True) for a, b in ((again.estimate, result.estimate), (again.se, result.se))):
        return []
    message = (
        f'The project gives other numbers for "{result.specs[0].title}" than the result that was passed. That came '
        "from another survey, or proposed models of multiple imputation now serve all the saved estimates together."
    )
    return [Finding("saved_result_differs", "export", message, "Estimate it again from the saved project.")]
