"""Forward selection of auxiliary variables by Särndal and Lundström's indicators H3 and H1."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pandas as pd

from calimp_core.auxiliary.model import Term, term_text
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.indicators import h_indicators
from calimp_core.diagnostics.merging import is_small
from calimp_core.diagnostics.stepwise import Candidate, Columns, Extension, Fit, Units
from calimp_core.errors import InputError, counted
from calimp_core.linalg.arrays import Mask, Vector, compact, group_sums
from calimp_core.recipe.diagnostics import SuggestSpec

MAX_CELLS = 1000
MAX_CROSSED_CELLS = 300
MAX_PAIRS = 500
CHANCE = "With this many terms tried, its gain could be chance."
UNATTAINABLE = "The respondents cannot be calibrated to its totals."


@dataclass(frozen=True, eq=False)
class Selection:
    """`steps` has a row for each of `terms`, the first of which is the constant.

    `left_out` gives the reason for each candidate that is in no term; `complete` is false if the search
    stopped at the most terms allowed.
    """

    terms: tuple[Term, ...]
    steps: pd.DataFrame
    left_out: pd.DataFrame
    complete: bool


def select_forward(
    sample: Sample,
    names: Sequence[str],
    start: Sequence[Term],
    values: Vector | None,
    spec: SuggestSpec,
    minimum: int,
    progress: Callable[[float, str], None] | None = None,
) -> Selection:
    """Add to `start` the best term that passes the guards, until none does.

    `values` is the study variable, NaN where unanswered. Crossings are tried only when no single variable is
    left to add, so that they are judged by what they add to their own variables.
    """
    search = _Search(sample, values, spec, minimum)
    for term in [(), *start]:
        search.force(term)
    singles = search.pool((name,) for name in names)
    crossings: dict[Term, Candidate] = {}
    report = progress or (lambda share, work: None)
    complete, screened = False, 0.0
    for added in range(spec.max_terms):
        # Most of the work is the first round of crossings, and how many steps there will be is unknown.
        report(0.3 * added / spec.max_terms + 0.7 * screened, f"Choosing term {added + 1}")
        if search.add_best(singles, len(singles)):
            continue
        fresh = search.untried_crossings(names) if spec.crossings else []
        for index, term in enumerate(fresh):
            screened = max(screened, (index + 1) / len(fresh))
            if index % 10 == 0:
                report(0.3 * added / spec.max_terms + 0.7 * screened, f"Trying {counted(len(fresh), 'crossing')}")
            crossings |= search.pool([term], screen=True)
        if not search.add_best(crossings, len(search.tested_crossings)):
            complete = True
            break
    report(1.0, "The model is chosen")
    used = {name for term in search.terms for name in term}
    left = [(name, *search.verdicts[(name,)]) for name in names if name not in used]
    left_out = pd.DataFrame(left, columns=["variable", "p_value", "reason"])
    return Selection(tuple(search.terms), pd.DataFrame(search.steps), left_out, complete)


class _Search:
    def __init__(self, sample: Sample, values: Vector | None, spec: SuggestSpec, minimum: int) -> None:
        self.sample, self.spec, self.minimum = sample, spec, minimum
        responding, rows = _sets(sample, values if spec.criterion == "H1" else None)
        self.order = np.concatenate([np.flatnonzero(responding), np.flatnonzero(rows & ~responding)])
        count, design = int(responding.sum()), sample.design
        self.values = None if values is None else values[self.order[:count]]
        weights, centred = design.weights[self.order], None
        if spec.criterion == "H1" and self.values is not None:
            centred = self.values - np.average(self.values, weights=weights[:count])
        cluster = None if design.clusters is None else compact(design.clusters[self.order], design.unit_count)[0]
        self.units = Units(weights, count, centred, cluster)
        self.represented = np.maximum(weights, 1)
        self.fit = Fit.empty(self.units)
        self.terms: list[Term] = []
        self.steps: list[dict[str, object]] = []
        self.verdicts: dict[Term, tuple[float, str]] = {}
        self.tested_crossings: set[Term] = set()
        self._variables: dict[str, Columns | None] = {}

    def variable(self, name: str) -> Columns | None:
        """None if it has gaps. Numbers are centred, which the constant makes harmless, to keep their digits."""
        if name not in self._variables:
            table = self.sample.table
            if table[name].missing()[self.order].any():
                self._variables[name] = None
            elif self.sample.is_categorical(name):
                categories = table.categories(name)
                codes, used = compact(categories.codes[self.order].astype(np.intp), len(categories.labels))
                self._variables[name] = Columns(codes, len(used))
            else:
                numbers = table.numbers(name)[self.order]
                self._variables[name] = Columns(self._constant.codes, 1, numbers - np.median(numbers))
        return self._variables[name]

    @property
    def _constant(self) -> Columns:
        return Columns(np.zeros(len(self.order), dtype=np.intp), 1)

    def columns(self, term: Term) -> Columns:
        return reduce(Columns.crossed, filter(None, map(self.variable, term))) if term else self._constant

    def force(self, term: Term) -> None:
        """Add a term of the starting model, as it is written."""
        table, numeric = self.sample.table, [name for name in term if not self.sample.is_categorical(name)]
        remedy = "Start from another model."
        if gaps := [name for name in term if self.variable(name) is None]:
            raise InputError(f'"{gaps[0]}" is not known for the whole sample, so the search cannot use it.', remedy)
        cells = table.crossing([name for name in term if name not in numeric])
        codes, used = compact(cells.codes[self.order], cells.count)
        if len(used) > MAX_CELLS:
            raise InputError(f"{term_text(term)} has {len(used):,} cells; the search takes {MAX_CELLS:,}.", remedy)
        product = np.prod([table.numbers(name)[self.order] for name in numeric], axis=0) if numeric else None
        columns = Columns(codes, len(used), product)
        extension = self.fit.extension(Candidate.of(self.units, lambda: columns, columns))
        if not extension.attainable:
            raise InputError(
                f"The respondents cannot be calibrated to {term_text(term)}; a cell may have no respondent.",
                "Merge categories, or start from another model.",
            )
        self._add(term, extension, np.nan)

    def pool(self, terms: Iterator[Term] | Sequence[Term], screen: bool = False) -> dict[Term, Candidate]:
        """The terms that may be tried. The others get their verdict."""
        pool = {}
        for term in terms:
            self.verdicts[term] = (np.nan, "")
            parts = [self.variable(name) for name in term]
            if not all(parts):
                self.verdicts[term] = (np.nan, 'It has missing values; give it a "missing" category to use it.')
                continue
            cells = np.prod([part.count for part in parts if part])
            if cells > (MAX_CELLS if len(term) == 1 else MAX_CROSSED_CELLS):
                self.verdicts[term] = (np.nan, f"It has {cells:,} categories, and the search takes {MAX_CELLS:,}.")
                continue
            columns = self.columns(term)
            respondents = np.bincount(columns.codes[: self.units.respondents], minlength=columns.count).astype(float)
            if is_small(respondents, group_sums(self.represented, columns.codes, columns.count), self.minimum).any():
                self.verdicts[term] = (
                    np.nan,
                    f"It has a cell with fewer than {self.minimum} respondents. Merge categories.",
                )
                continue
            pool[term] = Candidate.of(self.units, partial(self.columns, term), columns)
            if screen:
                self.tested_crossings.add(term)
                extension = self.fit.extension(pool[term])
                if not extension.freedom or self._rough_test(extension) > self.spec.significance:
                    del pool[term]
        return pool

    def untried_crossings(self, names: Sequence[str]) -> list[Term]:
        """Pairs of categorical variables, a third on a chosen crossing, and slopes by category."""
        usable = [name for name in names if self.variable(name)]
        categorical = [name for name in usable if self.sample.is_categorical(name)]
        chosen = [name for name in usable if any(name in term for term in self.terms)]
        found: list[Term] = list(itertools.combinations(categorical, 2))
        if len(found) > MAX_PAIRS:
            found = [pair for pair in found if set(pair) & set(chosen)]
        for term in self.terms:
            if term and set(term) <= set(categorical):
                found += [
                    (*term, name)
                    for name in chosen
                    if name not in term and (name in categorical or (name,) in self.terms)
                ]
        ordered = dict.fromkeys(
            tuple(sorted(term, key=lambda name: (name not in categorical, usable.index(name)))) for term in found
        )
        return [term for term in ordered if term not in self.verdicts]

    def add_best(self, pool: dict[Term, Candidate], tests: int) -> bool:
        """Move into the model the best of `pool` that is significant among so many `tests` (Bonferroni)."""
        threshold = self.spec.significance / (1 + self.spec.crossings) / max(tests, 1)
        hopeful = []
        for term, candidate in list(pool.items()):
            extension = self.fit.extension(candidate)
            if not extension.attainable or not extension.freedom:
                self.verdicts[term] = (np.nan, "The model holds it already." if extension.attainable else UNATTAINABLE)
                del pool[term]
                continue
            self.verdicts[term] = (self._rough_test(extension), CHANCE)
            if self.verdicts[term][0] < threshold and (len(term) == 1 or self._worth_crossing(extension)):
                hopeful.append((term, extension))
        for term, extension in sorted(hopeful, key=lambda pair: -self._merit(pair[1])):
            test = self.fit.gain_test if self.spec.criterion == "H3" else self.fit.shift_test
            p_value = max(test(extension), self.verdicts[term][0])
            if p_value < threshold:
                self._add(term, extension, p_value)
                del pool[term]
                for other, _ in hopeful:
                    self.verdicts[other] = (self.verdicts[other][0], "The most terms allowed were reached.")
                return True
            self.verdicts[term] = (p_value, CHANCE)
        return False

    def _rough_test(self, extension: Extension) -> float:
        return (self.fit.rough_gain_test if self.spec.criterion == "H3" else self.fit.rough_shift_test)(extension)

    def _merit(self, extension: Extension) -> float:
        """Rises with the indicator after the step; for H3, less what as many columns of noise would gain."""
        if self.spec.criterion == "H3":
            return float(extension.response @ extension.response - extension.freedom * self.fit.chance_gain)
        return float(abs(self.fit.response @ self.fit.study + extension.response @ extension.study))

    def _worth_crossing(self, extension: Extension) -> bool:
        """In a large sample, crossings that change next to nothing are significant too."""
        t, least = self.fit.response, self.spec.crossing_gain
        if self.spec.criterion == "H3":
            return bool(self._merit(extension) >= ((1 + least) ** 2 - 1) * (t[1:] @ t[1:]))
        return bool(abs(extension.response @ extension.study) >= least * abs(t @ self.fit.study))

    def _add(self, term: Term, extension: Extension, p_value: float) -> None:
        self.fit = self.fit.extended(extension)
        d, v_s = self.units.responding_weights, self.fit.inverse_propensities
        weights, h1, estimate = d * v_s, np.nan, np.nan
        if self.values is not None:
            known = ~np.isnan(self.values)
            h1 = h_indicators(d[known], v_s[known], self.values[known]).h1
            estimate = weights[known] @ self.values[known] / weights[known].sum()
        self.steps.append(
            {
                "step": len(self.terms),
                "term": term_text(term),
                "parameters": len(self.fit.response),
                "h3": h_indicators(d, v_s).h3,
                "h1": h1,
                "estimate": estimate,
                "weight_cv": weights.std() / weights.mean(),
                "min_ratio": v_s.min(),
                "max_ratio": v_s.max(),
                "negative_weights": int((v_s < -1e-9).sum()),
                "p_value": p_value,
            }
        )
        self.terms.append(term)


def _sets(sample: Sample, needed: Vector | None) -> tuple[Mask, Mask]:
    """r and s: those of the calibration, or those who answered `needed` among the eligible."""
    response = sample.response
    if needed is not None:
        return ~np.isnan(needed), ~response.out_of_scope
    return (response.respondent & sample.counted) | response.overcoverage, np.ones(sample.table.rows, dtype=bool)
