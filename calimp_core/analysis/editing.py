"""Changes to a recipe's model and recodes that keep the two consistent."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from calimp_core.analysis.analysis import Analysis
from calimp_core.auxiliary.matrix import resolve_terms
from calimp_core.auxiliary.model import Term, distinct_terms, model_text, parse_model
from calimp_core.calibration.presets import expand_preset
from calimp_core.errors import InputError
from calimp_core.files.categories import loose
from calimp_core.recipe import Recipe
from calimp_core.recipe.recode import RecodeSpec

LEVELS = ("model", "sample_model")


def model_terms(analysis: Analysis) -> dict[str, list[Term]]:
    """The terms of `model` and of `sample_model`, with a preset spelt out."""
    spec = expand_preset(analysis.recipe.calibration)
    return {level: resolve_terms(analysis.table, parse_model(getattr(spec, level))) for level in LEVELS}


def with_terms(recipe: Recipe, **levels: Sequence[Term]) -> Recipe:
    """The recipe with new terms for `model`, `sample_model` or both. A preset is spelt out first."""
    texts = {level: model_text(distinct_terms(terms)) for level, terms in levels.items()}
    return recipe.but(calibration=expand_preset(recipe.calibration).but(**texts))


def with_groups(analysis: Analysis, spec: RecodeSpec) -> Recipe:
    """The recipe with a grouped copy of a numeric variable. A grouping that cannot be made is refused."""
    named = spec.but(name=spec.name or _free_name(analysis, f"{spec.variable}_grouped"))
    if analysis.table.find(named.name or ""):
        raise InputError(f'There is a column "{named.name}" already.', "Give the groups another name.")
    changed = analysis.but(recode=(*analysis.recipe.recode, named))
    changed.table  # noqa: B018 - raises the refusal
    return _with_candidate(changed.recipe, named.name or "")


def with_merge(analysis: Analysis, variable: str, merge: Mapping[str, Sequence[str]]) -> Recipe:
    """The recipe with categories merged for the calibration.

    Strata, domains and imputation groups must not change with it. So a variable that is used elsewhere is
    copied, and the model takes the copy.
    """
    recipe = analysis.recipe
    elsewhere = recipe.model_dump(exclude={"calibration", "recode", "diagnostics"}, exclude_defaults=True)
    elsewhere.get("sample", {}).pop("categorical", None)
    texts = [*_texts(elsewhere), recipe.calibration.household or ""]
    name = _free_name(analysis, f"{variable}_merged") if any(_mentions(text, variable) for text in texts) else None
    spec = RecodeSpec.model_validate({"variable": variable, "name": name, "merge": merge})
    recipe = recipe.but(recode=(*recipe.recode, spec))
    return recipe if name is None else _with_candidate(_replaced(recipe, variable, name), name)


def without_recode(recipe: Recipe, index: int) -> Recipe:
    """The recipe without a recode and the later ones that build on it. The model returns to the old variable."""
    spec = recipe.recode[index]
    product = spec.name or spec.variable
    for later in reversed(range(index + 1, len(recipe.recode))):
        if loose(recipe.recode[later].variable) == loose(product):
            recipe = without_recode(recipe, later)
    recipe = recipe.but(recode=recipe.recode[:index] + recipe.recode[index + 1 :])
    return (
        recipe if product == spec.variable else _renamed_in_diagnostics(_replaced(recipe, product, spec.variable), spec)
    )


def _free_name(analysis: Analysis, stem: str) -> str:
    names = (stem if number == 1 else f"{stem}_{number}" for number in range(1, len(analysis.table.columns) + 2))
    return next(name for name in names if analysis.table.find(name) is None)


def _texts(content: object) -> Iterator[str]:
    if isinstance(content, str):
        yield content
    elif isinstance(content, dict | list | tuple):
        for item in content.values() if isinstance(content, dict) else content:
            yield from _texts(item)


def _mentions(text: str, variable: str) -> bool:
    """Whether a name, a model or an expression may use the variable. A false alarm only costs a copy."""
    return loose(variable) in loose(text)


def _renaming(old: str, new: str) -> Callable[[str], str]:
    return lambda name: new if loose(name) == loose(old) else name


def _renamed_model(text: str, rename: Callable[[str], str]) -> str:
    terms = [tuple(map(rename, term)) for term in parse_model(text)]
    return text if tuple(terms) == parse_model(text) else model_text(distinct_terms(terms))


def _replaced(recipe: Recipe, old: str, new: str) -> Recipe:
    """The calibration with one variable in place of another."""
    spec, rename = recipe.calibration, _renaming(old, new)
    changes: dict[str, object] = {level: _renamed_model(getattr(spec, level), rename) for level in LEVELS}
    if spec.preset:
        changes["preset"] = spec.preset.but(groups=tuple(map(rename, spec.preset.groups)))
    if spec.propensity:
        changes["propensity"] = spec.propensity.but(model=_renamed_model(spec.propensity.model, rename))
    if spec.ridge:
        changes["ridge"] = spec.ridge.but(terms=_renamed_model(spec.ridge.terms, rename))
    return recipe.but(calibration=spec.but(**changes))


def _renamed_in_diagnostics(recipe: Recipe, undone: RecodeSpec) -> Recipe:
    spec, rename = recipe.diagnostics, _renaming(undone.name or "", undone.variable)
    if spec is None:
        return recipe
    suggest = spec.suggest
    if suggest and suggest.start:
        suggest = suggest.but(start=_renamed_model(suggest.start, rename))
    pairs = [tuple(map(rename, pair)) for pair in spec.two_way]
    changed = spec.but(
        candidates=tuple(dict.fromkeys(map(rename, spec.candidates))),
        domains=_renamed_model(spec.domains, rename),
        two_way=[pair for pair in pairs if pair[0] != pair[1]],
        suggest=suggest,
    )
    return recipe.but(diagnostics=changed)


def _with_candidate(recipe: Recipe, name: str) -> Recipe:
    spec = recipe.diagnostics
    return recipe.but(diagnostics=spec.but(candidates=(*spec.candidates, name))) if spec and spec.candidates else recipe
