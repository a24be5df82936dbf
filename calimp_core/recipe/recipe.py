"""The whole recipe, and its TOML form."""

import tomllib
import warnings
from collections.abc import Mapping
from typing import Any, Literal, Self, TypeVar, get_args, get_origin

import tomli_w
from pydantic import BaseModel, Field, ValidationError

from calimp_core.errors import InputError, quoted, suggestion
from calimp_core.recipe.alternatives import AlternativeSpec
from calimp_core.recipe.base import Spec
from calimp_core.recipe.bias import BiasSpec
from calimp_core.recipe.calibration import MODEL_KEYS, CalibrationSpec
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
from calimp_core.recipe.tables import PublicationSpec, TableSpec
from calimp_core.recipe.variable import RuleSpec, VariableSpec
from calimp_core.recipe.waves import FieldworkSpec, PreviousSpec, ScreenSpec
from calimp_core.recipe.weights import WeightsSpec

NEWEST_VERSION = 2
SpecT = TypeVar("SpecT", bound=BaseModel)


class Recipe(Spec):
    """Every choice of an analysis. The pages edit it, `calimp run` runs it and the report prints it.

    Its attributes are the tables of the TOML file. A recipe is frozen, and `but` gives a changed copy.
    """

    version: Literal[1, 2] = Field(
        default=1,
        description="Sets the defaults that change a number. Every key works in both versions, and a recipe without "
        "this key is version 1.",
    )
    seed: int = Field(default=1, ge=0, description="All randomness follows from it.")
    draws: Literal["rows", "identifier"] | None = Field(
        default=None,
        description="What the random draws of imputation follow: the order of the rows (version 1), or each group's "
        "name and the identifiers within it (version 2).",
    )
    sample: SampleSpec = Field(default_factory=SampleSpec)
    answers: AnswersSpec | None = None
    file: tuple[FileSpec, ...] = ()
    variable: tuple[VariableSpec, ...] = ()
    rule: tuple[RuleSpec, ...] = ()
    recode: tuple[RecodeSpec, ...] = ()
    treatment: TreatmentSpec = Field(default_factory=TreatmentSpec)
    calibration: CalibrationSpec = Field(default_factory=CalibrationSpec)
    weights: WeightsSpec | None = None
    alternative: tuple[AlternativeSpec, ...] = ()
    imputation: tuple[ImputationSpec, ...] = ()
    multiple_imputation: MultipleImputationSpec | None = None
    estimate: tuple[EstimateSpec, ...] = ()
    table: tuple[TableSpec, ...] = ()
    publication: PublicationSpec = Field(default_factory=PublicationSpec)
    variance: VarianceSpec = Field(default_factory=VarianceSpec)
    diagnostics: DiagnosticsSpec | None = None
    bias: BiasSpec | None = None
    fieldwork: FieldworkSpec | None = None
    previous: PreviousSpec | None = None
    screen: tuple[ScreenSpec, ...] = ()
    replicates: ReplicatesSpec | None = None
    release: ReleaseSpec | None = None
    imputed_file: ImputedFileSpec | None = None
    output: OutputSpec = Field(default_factory=OutputSpec)

    @staticmethod
    def from_dict(content: Mapping[str, Any]) -> "Recipe":
        """The recipe with the keys of the TOML file. An unknown key or a wrong type raises an `InputError`."""
        version = content.get("version", 1)
        if isinstance(version, int) and version > NEWEST_VERSION:
            raise InputError(
                f"The recipe has version {version}, but this calimp reads versions up to {NEWEST_VERSION}.",
                "Install a newer calimp.",
            )
        return validated(Recipe, content)

    @staticmethod
    def from_toml(text: str | bytes) -> "Recipe":
        """The recipe in the text of a TOML file."""
        return Recipe.from_dict(parse_toml(text))

    def to_toml(self) -> str:
        """The text of the TOML file, with every key that was set, also where it was set to its default."""
        return tomli_w.dumps({"version": self.version, "seed": self.seed, **stated(self)})

    def __str__(self) -> str:
        return self.to_toml()

    def but(self, **changes: Any) -> Self:
        """A copy with whole tables replaced, each given as a dictionary or as a changed part of a recipe.

        A dictionary for `calibration` that names no model changes the keys that it holds and keeps the rest. Any
        other dictionary replaces its table, with a warning if choices are lost by that.
        """
        for table, new in changes.items():
            old = getattr(self, table, None)
            if not (isinstance(new, Mapping) and new and isinstance(old, Spec)):
                continue
            lost = {key: getattr(old, key) for key in old.model_dump(exclude_defaults=True) if key not in new}
            if table == "calibration" and not MODEL_KEYS & new.keys():
                changes[table] = {**lost, **new}
            elif lost:
                message = (
                    f"The dictionary replaces the whole of [{table}], so the recipe loses {quoted(lost, 10)}. "
                    f"To keep that, pass recipe.{table}.but(...) instead."
                )
                warnings.warn(message, stacklevel=2)
        return validated(type(self), {key: value for key, value in self if key in self.model_fields_set} | changes)


def stated(part: Spec) -> dict[str, Any]:
    """The keys that were set, less those that are empty, as they are by default."""
    content = {}
    for key, value in part:
        is_default = value == type(part).model_fields[key].get_default(call_default_factory=True)
        if isinstance(value, Spec):
            value = stated(value)
        elif isinstance(value, tuple):
            value = [stated(item) if isinstance(item, Spec) else item for item in value]
        if key in part.model_fields_set and value is not None and not (is_default and value in ("", [], {})):
            content[key] = value
    return content


def parse_toml(text: str | bytes, what: str = "recipe") -> dict[str, Any]:
    try:
        if isinstance(text, bytes):
            text = text.decode("utf-16" if text[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
        return tomllib.loads(text.removeprefix("\ufeff"))
    except UnicodeDecodeError as error:
        raise InputError(f"The {what} is not UTF-8 text.", "Save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = "Correct that line."
        if str(error).startswith(("Unescaped '\\'", "Invalid hex value", "Escaped character")):
            remedy = (
                "In double quotes, a backslash starts a special character. "
                "Write a Windows path with forward slashes, or in single quotes."
            )
        raise InputError(f"The {what} is not valid TOML: {error}.", remedy) from error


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
