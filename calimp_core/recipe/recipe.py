"""The whole recipe, and its TOML form."""

import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar, get_args, get_origin

import tomli_w
from pydantic import BaseModel, Field, ValidationError

from calimp_core.errors import InputError, suggestion
from calimp_core.recipe.alternatives import AlternativeSpec
from calimp_core.recipe.base import Spec
from calimp_core.recipe.bias import BiasSpec
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.recipe.diagnostics import DiagnosticsSpec
from calimp_core.recipe.estimate import EstimateSpec, VarianceSpec
from calimp_core.recipe.files import AnswersSpec, FileSpec
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.recipe.multiple import MultipleImputationSpec
from calimp_core.recipe.output import OutputSpec
from calimp_core.recipe.recode import RecodeSpec
from calimp_core.recipe.release import ImputedFileSpec, ReleaseSpec
from calimp_core.recipe.replicates import ReplicatesSpec
from calimp_core.recipe.sample import SampleSpec, TreatmentSpec
from calimp_core.recipe.weights import WeightsSpec

RECIPE_VERSION = 1
SpecT = TypeVar("SpecT", bound=BaseModel)


class Recipe(Spec):
    """Every choice of an analysis. The pages edit it, `calimp run` runs it and the report prints it."""

    version: int = Field(default=RECIPE_VERSION, description="The version of the recipe format.")
    seed: int = Field(default=1, ge=0, description="All randomness follows from it.")
    sample: SampleSpec = Field(default_factory=SampleSpec)
    answers: AnswersSpec | None = None
    file: tuple[FileSpec, ...] = ()
    recode: tuple[RecodeSpec, ...] = ()
    treatment: TreatmentSpec = Field(default_factory=TreatmentSpec)
    calibration: CalibrationSpec = Field(default_factory=CalibrationSpec)
    weights: WeightsSpec | None = None
    alternative: tuple[AlternativeSpec, ...] = ()
    imputation: tuple[ImputationSpec, ...] = ()
    multiple_imputation: MultipleImputationSpec | None = None
    estimate: tuple[EstimateSpec, ...] = ()
    variance: VarianceSpec = Field(default_factory=VarianceSpec)
    diagnostics: DiagnosticsSpec | None = None
    bias: BiasSpec | None = None
    replicates: ReplicatesSpec | None = None
    release: ReleaseSpec | None = None
    imputed_file: ImputedFileSpec | None = None
    output: OutputSpec = Field(default_factory=OutputSpec)

    @staticmethod
    def from_dict(content: Mapping[str, Any]) -> "Recipe":
        version = content.get("version", RECIPE_VERSION)
        if isinstance(version, int) and version > RECIPE_VERSION:
            raise InputError(
                f"The recipe has version {version}, but this calimp reads versions up to {RECIPE_VERSION}.",
                "Install a newer calimp.",
            )
        if version != RECIPE_VERSION:
            raise InputError(f"The recipe's version is {version!r}.", f"Write version = {RECIPE_VERSION}.")
        return validated(Recipe, content)

    @staticmethod
    def from_toml(text: str | bytes) -> "Recipe":
        return Recipe.from_dict(parse_toml(text))

    def to_toml(self) -> str:
        content = self.model_dump(exclude_defaults=True, exclude_none=True)
        return tomli_w.dumps({"version": self.version, "seed": self.seed, **content})


def parse_toml(text: str | bytes, what: str = "recipe") -> dict[str, Any]:
    try:
        if isinstance(text, bytes):
            text = text.decode("utf-16" if text[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
        return tomllib.loads(text.removeprefix("\ufeff"))
    except UnicodeDecodeError as error:
        raise InputError(f"The {what} is not UTF-8 text.", "Save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The {what} is not valid TOML: {error}.", "Correct that line.") from error


def validated(model: type[SpecT], content: Mapping[str, Any], what: str = "recipe") -> SpecT:
    """`content` as a `model`, or an error in plain words about its first faults."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults = dict.fromkeys(_explain(model, fault, what) for fault in error.errors()[:3])
        raise InputError(" ".join(faults)) from error


def _explain(model: type[BaseModel], fault: Mapping[str, Any], what: str) -> str:
    path: list[str] = []
    known: list[str] = []
    inside: type[BaseModel] | None = model
    in_table = False  # Whether the next part is a key of the user's own.
    for part in fault["loc"]:
        if isinstance(part, int):
            path[-1] += f"[{part + 1}]"
        elif inside is not None:
            path.append(part)
            known = list(inside.model_fields)
            field = inside.model_fields.get(part)
            inside = inner_model(field.annotation) if field else None
            in_table = field is not None and get_origin(field.annotation) is dict
        elif in_table:
            path.append(part)
            in_table = False
    key = ".".join(path)
    if fault["type"] == "extra_forbidden":
        return f'The {what} has an unknown key, "{key}". {suggestion(path[-1], known)}'.strip()
    if fault["type"] == "missing":
        return f'The {what} lacks "{key}". Add it.'
    reason = fault["msg"].replace("Input", "it").replace("a valid tuple", "a list").removeprefix("Value error, ")
    return f'In the {what}, "{key}" is {str(fault["input"])[:80]!r}, but {reason[:1].lower()}{reason[1:]}.'


def inner_model(annotation: Any) -> type[BaseModel] | None:
    """The part of a recipe that a field holds, if any."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(inner_model, get_args(annotation))), None)
