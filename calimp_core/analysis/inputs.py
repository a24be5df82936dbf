"""The files that a recipe names, as the sample's table and the population totals."""

from collections.abc import Sequence

from calimp_core.analysis.cache import Cache
from calimp_core.auxiliary.model import Term, distinct_terms
from calimp_core.auxiliary.totals import MarginShape, Totals, table_of_rows, totals_from_frame, totals_from_table
from calimp_core.errors import InputError
from calimp_core.files.source import Source
from calimp_core.files.table import Table
from calimp_core.recipe import Recipe
from calimp_core.recipe.files import FileSpec


class Inputs:
    def __init__(self, recipe: Recipe, source: Source, cache: Cache) -> None:
        self.recipe, self.source, self.cache = recipe, source, cache

    def table_names(self) -> list[str]:
        """The tables that the recipe names: the sample, the answers, the totals and the frame."""
        recipe = self.recipe
        names = [recipe.sample.file, recipe.answers and recipe.answers.file, recipe.calibration.totals]
        return list(dict.fromkeys(name for name in [*names, recipe.calibration.frame] if isinstance(name, str)))

    def file_names(self) -> list[str]:
        """The files that hold those tables."""
        return list(dict.fromkeys(map(self.path, self.table_names())))

    def digests(self) -> dict[str, str]:
        """The SHA-256 of each file."""
        return {name: self.source.digest(name) for name in self.file_names()}

    def options(self, name: str) -> FileSpec:
        return next((spec for spec in self.recipe.file if spec.name == name), FileSpec(name=name))

    def path(self, name: str) -> str:
        return self.options(name).path or name

    def table(self, name: str) -> Table:
        return self.source.table(self.options(name))

    def sample_table(self) -> Table:
        """The sample as read, before any recode."""
        return self.table(self.recipe.sample.file)

    def stated_totals(self) -> Totals | None:
        """The totals from a totals file or typed in."""
        spec = self.recipe.calibration
        if spec.totals and spec.frame:
            raise InputError("Both totals and a frame are given.", "Keep one source of population totals.")
        if not spec.totals:
            return None
        table = self.table(spec.totals) if isinstance(spec.totals, str) else self.cache.call(table_of_rows, spec.totals)
        return self.cache.call(totals_from_table, table)

    def stated_terms(self, sample: Table) -> list[Term]:
        """The model that uses every stated total whose variables the sample has."""
        totals = self.stated_totals()
        terms = [tuple(map(sample.find, (*m.classes, *m.of))) for m in (totals.margins if totals else ())]
        return sorted(distinct_terms(tuple(filter(None, term)) for term in terms if all(term)), key=len, reverse=True)

    def frame_columns(self) -> list[str]:
        frame = self.recipe.calibration.frame
        return [] if frame is None else list(self.table(frame).columns)

    def frame_totals(self, shapes: Sequence[MarginShape]) -> Totals:
        assert self.recipe.calibration.frame is not None
        return self.cache.call(totals_from_frame, self.table(self.recipe.calibration.frame), tuple(shapes), keep=8)
