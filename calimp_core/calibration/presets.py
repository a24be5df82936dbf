"""The named estimators of Lundström and Särndal (2001), Table 10.2.1, as calibration models."""

from calimp_core.auxiliary.model import Term, model_text
from calimp_core.design.sample import Sample
from calimp_core.errors import InputError
from calimp_core.recipe.calibration import CalibrationSpec, PresetName, PresetSpec

DESCRIPTIONS: dict[PresetName, str] = {
    "EXP": "Expansion",
    "PST": "Poststratified",
    "WCE": "Weighting classes",
    "RA": "Ratio",
    "REG": "Regression",
    "SEPRA": "Separate ratio",
    "SEPREG": "Separate regression",
}
NEED_GROUPS = ("PST", "WCE", "SEPRA", "SEPREG")
NEED_SIZE = ("RA", "REG", "SEPRA", "SEPREG")


def expand_preset(spec: CalibrationSpec) -> CalibrationSpec:
    """The same calibration with its preset spelt out as a model and a factor."""
    preset = spec.preset
    if preset is None:
        return spec
    if spec.model or spec.sample_model or spec.factor or spec.factor_power != 1:
        raise InputError(
            f"The preset {preset.name} sets the model and the factor itself.", "Remove those or the preset."
        )
    for key, needed in (("groups", preset.name in NEED_GROUPS), ("size", preset.name in NEED_SIZE)):
        if bool(getattr(preset, key)) != needed:
            remedy = "Choose the variable." if needed else "Remove it."
            raise InputError(f'The preset {preset.name} {"needs" if needed else "does not use"} "{key}".', remedy)
    counts: Term = preset.groups
    sizes: Term = (*counts, preset.size or "")
    is_ratio = preset.name in ("RA", "SEPRA")
    text = model_text([sizes] if is_ratio else [counts, sizes] if preset.size else [counts])
    within_sample = preset.name == "WCE" or (preset.name == "EXP" and spec.totals is None and spec.frame is None)
    factor = {"factor": preset.size, "factor_power": -1.0} if is_ratio else {}
    return spec.but(preset=None, **{"sample_model" if within_sample else "model": text}, **factor)


def check_kinds(preset: PresetSpec, sample: Sample) -> None:
    """A model would take groups that are numbers, or a size that is codes, for another estimator without a word."""
    for name in preset.groups:
        if not sample.is_categorical(name):
            raise InputError(
                f'The groups of {preset.name} need categories, but "{name}" holds quantities.',
                "List it as categorical, or group it.",
            )
    if preset.size and sample.is_categorical(preset.size):
        raise InputError(
            f'The size of {preset.name} must be a quantity, but "{preset.size}" holds categories.',
            "Choose a quantitative variable.",
        )
