"""Values that were imputed elsewhere are kept, and the stated methods give only their variance, as in SEVANI."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, InputError, counted, figure, rows_aside, rows_text, say
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn
from calimp_core.files.table import Table
from calimp_core.imputation.chance import Chance
from calimp_core.imputation.flags import barred, flagged
from calimp_core.imputation.methods import Filling
from calimp_core.imputation.plan import Cell, Plan
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.recipe.imputation import ImputationSpec

TOLERANCE = 0.005
_CONSEQUENCE = "They are kept, but their variance is that of the stated method."
_REMEDY = "State the groups, the predictors and the weighting that were used."


@dataclass(frozen=True, eq=False)
class Given:
    """A variable as the file has it, and the `rows` in which that is a value imputed elsewhere."""

    spec: ImputationSpec
    column: Column
    rows: Mask

    @staticmethod
    def of(sample: Sample, spec: ImputationSpec, file: Table | None) -> "Given | None":
        if file is None or spec.flag is None:
            return None
        rows = flagged(sample.table, spec) & ~file[spec.variable].missing() & sample.table[spec.variable].missing()
        return Given(spec, file[spec.variable], rows & sample.counted)

    def with_expert_values(self, sample: Sample) -> ImputationSpec:
        """The hierarchy with the values that are flagged as an expert's typed in, so that replicates have them too."""
        identifier, table = sample.spec.identifier, sample.table
        units = table.categories(identifier).to_objects() if identifier else np.arange(1, table.rows + 1)
        methods = list(self.spec.methods)
        for step, others in enumerate(barred(table, self.spec) or ()):
            if methods[step].method == "expert":
                rows = self.rows & ~others
                typed = dict(zip(map(str, units[rows]), self.column.to_array()[rows].tolist(), strict=True))
                methods[step] = methods[step].but(values=methods[step].values | typed)
        return self.spec.but(methods=methods)

    def with_donors(self, sample: Sample, plan: Plan, chance: Chance) -> tuple[Plan, list[Finding]]:
        """The plan with the stated donors. Where none is stated, one with the same value stands for it."""
        values, stated = self.column.categories().codes, self._stated_donors(sample)
        cells, strangers, unexplained = [], np.zeros(len(values), dtype=bool), np.zeros(len(values), dtype=bool)
        for cell in plan.cells:
            if cell.filling.donors is not None:
                rows, named = cell.filling.rows, stated[cell.filling.rows]
                is_known = np.isin(named, cell.pool)
                donors = np.where(is_known, named, cell.filling.donors)
                sought = self.rows[rows] & ~is_known & (values[donors] != values[rows])
                donors[sought] = _alike(plan, cell, values, rows[sought], donors[sought], cell.stream(chance))
                donors = np.where(self.rows[rows], donors, cell.filling.donors)
                strangers[rows] = self.rows[rows] & (named >= 0) & ~is_known
                unexplained[rows] = self.rows[rows] & (values[donors] != values[rows])
                cell = replace(cell, filling=Filling(rows, donors))
            cells.append(cell)
        problems = {"came from a donor that is no respondent of the same group": strangers}
        problems["differ from their donor's value, or from that of every unit in their group"] = unexplained
        found = [self._disagreement(rows, f" {what}.") for what, rows in problems.items() if rows.any()]
        return replace(plan, cells=cells), found

    def _stated_donors(self, sample: Sample) -> Indices:
        table, identifier = sample.table, sample.spec.identifier
        if self.spec.donor is None:
            return np.full(table.rows, -1)
        named = table.categories(self.spec.donor)
        numbers = Categories(np.arange(table.rows), tuple(map(str, range(1, table.rows + 1))))
        units = table.categories(identifier) if identifier else numbers
        row_of = np.full(len(units.labels) + 1, -1)
        row_of[units.codes] = np.arange(table.rows)
        donors = row_of[[*(-1 if (code := units.find(label)) is None else code for label in named.labels), -1]][
            named.codes
        ]
        if (absent := self.rows & ~named.missing & (donors < 0)).any():
            what = f'"{identifier}"' if identifier else "row number"
            problem = say(f'The donor in "{self.spec.donor}" is no unit\'s {what} in ', rows_text(absent), ".")
            raise InputError(problem, "Name the sample's identifier, or leave the donors out.")
        return donors

    def about_predictions(self, predicted: Vector, by_formula: Mask) -> Iterator[Finding]:
        """The values may have been rounded."""
        rows, values = self.rows & by_formula, self.column.numbers(self.spec.variable)
        decimals = next((d for d in range(7) if np.allclose(values[rows], values[rows].round(d), 0, 1e-9)), 7)
        apart = rows & (np.abs(values - predicted) > TOLERANCE * np.abs(predicted) + 0.5 * 10.0**-decimals)
        if apart.any():
            largest = figure(np.abs(values - predicted)[apart].max(), 4)
            yield self._disagreement(apart, f" differ from what the stated method gives, by up to {largest}.")

    def _disagreement(self, rows: Mask, what: str) -> Finding:
        values = f'Of {counted(int(self.rows.sum()), "flagged value")} of "{self.spec.variable}", {rows.sum():,}'
        return Finding("flags_disagree", "imputation", say(values, rows_aside(rows), f"{what} {_CONSEQUENCE}"), _REMEDY)

    def put_into(self, filled: Column) -> Column:
        """A completed column, with the file's values where it has them."""
        if not (self.column.missing() & ~filled.missing()).any():
            return self.column
        if filled.kind == "number":
            return NumberColumn(np.where(self.rows, self.column.numbers(""), filled.numbers("")))
        labels = np.where(self.rows, self.column.categories().to_objects(), filled.categories().to_objects())
        distinct = dict.fromkeys(labels)
        place = {label: code for code, label in enumerate(distinct)}
        return CategoryColumn(Categories.sorted(np.array([place[label] for label in labels]), list(distinct)))


def _alike(
    plan: Plan, cell: Cell, values: Indices, recipients: Indices, otherwise: Indices, rng: np.random.Generator
) -> Indices:
    """The donors that the method takes among those with each recipient's value."""
    donors, method = otherwise.copy(), plan.methods[cell.step]
    for value in np.intersect1d(values[recipients], values[cell.pool]):
        places = np.flatnonzero(values[recipients] == value)
        filling = method.fill(cell.pool[values[cell.pool] == value], recipients[places], lambda: rng)
        assert filling.donors is not None
        donors[places[np.isin(recipients[places], filling.rows)]] = filling.donors
    return donors
