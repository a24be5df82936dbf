"""The files that a recipe names, as the sample's table and the population totals."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from calimp_core.analysis.cache import Cache
from calimp_core.auxiliary.frame import totals_from_frame
from calimp_core.auxiliary.model import Term, distinct_terms, parse_model
from calimp_core.auxiliary.published import read_totals
from calimp_core.auxiliary.totals import MarginShape, Totals, table_of_rows
from calimp_core.errors import InputError, suggestion
from calimp_core.files.answers import join_answers
from calimp_core.files.source import Source
from calimp_core.files.streaming import LargeFile
from calimp_core.files.table import Table
from calimp_core.recipe import Recipe
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.recipe.files import FileSpec


def named_tables(recipe: Recipe) -> dict[str, str]:
    """Each table that the recipe names, with what it holds."""
    names = [
        ("Sample", recipe.sample.file),
        ("Answers", recipe.answers and recipe.answers.file),
        ("Totals", recipe.calibration.totals),
        ("Frame", recipe.calibration.frame),
        ("Imputed file", recipe.imputed_file and recipe.imputed_file.sample and recipe.imputed_file.sample.file),
    ]
    for alternative in recipe.alternative:
        role = f"Totals of {alternative.name}"
        names += [(role, alternative.calibration.totals), (role, alternative.calibration.frame)]
    tables: dict[str, str] = {}
    for role, name in names:
        if isinstance(name, str):
            tables.setdefault(name, role)
    return tables


class Inputs:
    def __init__(self, recipe: Recipe, source: Source, cache: Cache) -> None:
        self.recipe, self.source, self.cache = recipe, source, cache

    def table_names(self) -> list[str]:
        return list(named_tables(self.recipe))

    def file_names(self) -> list[str]:
        """The files that hold those tables."""
        return list(dict.fromkeys(map(self.path, self.table_names())))

    def options(self, name: str) -> FileSpec:
        return next((spec for spec in self.recipe.file if spec.name == name), None) or _without_options(name)

    def path(self, name: str) -> str:
        return self.options(name).path or name

    def table(self, name: str) -> Table:
        return self.source.table(self.options(name))

    def head(self, name: str) -> Table:
        """A table, or its first rows if it is a large frame."""
        if not any(spec.frame == name for spec in self._calibrations()):
            return self.table(name)
        frame = self.source.frame(self.options(name))
        return frame.head if isinstance(frame, LargeFile) else frame

    def _calibrations(self) -> list[CalibrationSpec]:
        return [self.recipe.calibration, *(alternative.calibration for alternative in self.recipe.alternative)]

    def sample_table(self) -> Table:
        """The sample as read and joined to its answers, before any recode."""
        table = self._joined()
        marked = tuple(name for name, column in table.columns.items() if column.markers())
        if not marked:
            return table
        return self.cache.call(_keeping_categories_of, table, self.stated_totals() or self._frame_categories(marked))

    def _joined(self) -> Table:
        recipe = self.recipe
        self._check_options()
        table = self.table(recipe.sample.file)
        if recipe.answers is None:
            return table
        answers = self.table(recipe.answers.file)
        return self.cache.call(join_answers, table, recipe.sample.identifier, answers, recipe.answers)

    def _check_options(self) -> None:
        """Refuse the [[file]] tables that would have no effect."""
        names, used = [spec.name for spec in self.recipe.file], self.table_names()
        for spec in self.recipe.file:
            if spec.name not in used:
                remedy = f"Remove them. {suggestion(spec.name, used)}"
                raise InputError(f'The recipe has options for the file "{spec.name}", but does not use it.', remedy)
            if names.count(spec.name) > 1:
                raise InputError(f'The recipe has two [[file]] tables for "{spec.name}".', "Merge them.")
            is_totals = any(calibration.totals == spec.name for calibration in self._calibrations())
            if not is_totals and (spec.population_size or spec.across or spec.of):
                raise InputError(f'"{spec.name}" is no totals file, but has the options of one.', "Remove them.")

    def _frame_categories(self, names: Sequence[str]) -> Totals | None:
        """The frame's counts by those of `names` on which the model rests."""
        spec = self.recipe.calibration
        if spec.frame is None:
            return None
        used = [name for term in parse_model(spec.model) for name in term]
        used += [*(spec.preset.groups if spec.preset else ()), *(recode.variable for recode in self.recipe.recode)]
        table, head = self._joined(), self.frame_head()
        coded = [name for name in names if table[name].kind == "text" and name in map(table.find, used)]
        shapes: list[MarginShape] = [((name,), ()) for name in coded if head.find(name)]
        return self.frame_totals(shapes) if shapes else None

    def stated_totals(self) -> Totals | None:
        """The totals from a totals file or typed in."""
        spec = self.recipe.calibration
        if spec.totals and spec.frame:
            raise InputError("Both totals and a frame are given.", "Keep one source of population totals.")
        if not spec.totals:
            return None
        if isinstance(spec.totals, str):
            table, options = self.table(spec.totals), self.options(spec.totals)
        else:
            table, options = self.cache.call(table_of_rows, spec.totals), FileSpec(name="")
        derived = tuple(recode.name for recode in self.recipe.recode if recode.name)
        cut = tuple(dict.fromkeys(recode.variable for recode in self.recipe.recode if recode.cuts))
        is_poll = self.recipe.sample.is_unweighted
        return self.cache.call(read_totals, table, options, self._joined(), derived, cut, is_poll)

    def population_size(self) -> float | None:
        """The number of units in the population, if the totals or the frame give it."""
        totals = self.stated_totals() if self.recipe.calibration.frame is None else self.frame_totals([((), ())])
        return None if totals is None else totals.size

    def stated_terms(self, sample: Table) -> list[Term]:
        """The model that uses every stated total whose variables the sample has."""
        totals = self.stated_totals()
        terms = [tuple(map(sample.find, (*m.classes, *m.of))) for m in (totals.margins if totals else ())]
        return sorted(distinct_terms(tuple(filter(None, term)) for term in terms if all(term)), key=len, reverse=True)

    def frame(self) -> Table | LargeFile:
        assert self.recipe.calibration.frame is not None
        return self.source.frame(self.options(self.recipe.calibration.frame))

    def frame_head(self) -> Table:
        assert self.recipe.calibration.frame is not None
        return self.head(self.recipe.calibration.frame)

    def frame_columns(self) -> list[str]:
        return [] if self.recipe.calibration.frame is None else list(self.frame_head().columns)

    def frame_totals(self, shapes: Sequence[MarginShape]) -> Totals:
        return self.cache.call(totals_from_frame, self.frame(), tuple(shapes), keep=8)


@lru_cache(maxsize=64)
def _without_options(name: str) -> FileSpec:
    return FileSpec(name=name)


def _keeping_categories_of(table: Table, totals: Totals | None) -> Table:
    """A cell such as NA is missing, except where the totals have it as a category."""
    labels: dict[str, set[str]] = defaultdict(set)
    for margin in totals.margins if totals else ():
        for name, classes in margin.classes.items():
            if column := table.find(name):
                labels[column].update(classes.labels)
    return table.keeping(labels)
