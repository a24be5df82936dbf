"""Two waves of a survey side by side: the change of every estimate."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.design.overlap import Overlap, overlap
from calimp_core.errors import Finding, InputError, labels_text, say
from calimp_core.estimation.change import Change, change
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.results import Estimates, estimates_frame
from calimp_core.estimation.solutions import solutions
from calimp_core.estimation.wave_correlation import Correlations, Wave, correlations
from calimp_core.files.categories import Categories
from calimp_core.linalg.arrays import Indices
from calimp_core.recipe.estimate import EstimateSpec, told_apart

# Under multiple imputation, the correlation is the mean over this many pairs of completed data sets.
_PAIRS_OF_DATA_SETS = 5


class Waves:
    """This wave and the one before. Each keeps its own design, weights and imputation.

    With `independent`, units with the same label are not taken to be the same.
    """

    def __init__(self, now: Analysis, before: Analysis, independent: bool = False) -> None:
        if not (isinstance(now, Analysis) and isinstance(before, Analysis)):
            raise InputError("A wave is not an Analysis.", "Of a Survey, pass its attribute analysis.")
        self.now, self.before, self.independent = now, before, independent

    @contextmanager
    def in_the_wave_before(self) -> Iterator[None]:
        """A refusal there cannot be mended by a change to this recipe."""
        try:
            yield
        except InputError as error:
            problem = say("In the previous wave: ", self.before.in_file(error.problem))
            raise InputError(problem, error.remedy, code="previous") from error

    @property
    def overlap(self) -> Overlap:
        with self.in_the_wave_before():
            before = self.before.sample
        return self.now.cache.call(overlap, self.now.sample, before, self.independent, keep=1)

    def earlier(self, spec: EstimateSpec) -> tuple[EstimateSpec, tuple[Estimates, ...]]:
        """The same estimate in the wave before, with that wave's own compensation for undercoverage.

        Where it cannot be had, as when a column was renamed, that wave's estimate of the same name stands for it.
        """
        own = [old for old in self.before.recipe.estimate if old.statistic == spec.statistic]
        same = (old for old in own if (old.variable, old.where) == (spec.variable, spec.where))
        compensation = next((old.compensation for old in same), None)
        candidates = [spec.but(compensation=compensation), *(old for old in own if spec.name and old.name == spec.name)]
        for candidate in candidates:
            with suppress(InputError):
                return candidate, self.before.estimate(candidate)
        with self.in_the_wave_before():
            return candidates[0], self.before.estimate(candidates[0])

    def changed(self, spec: EstimateSpec) -> tuple[Change, ...]:
        """One for each result of an estimate. A domain or a category that the wave before lacks has no figures."""
        results, (old_spec, old_results) = self.now.estimate(spec), self.earlier(spec)
        treatments = [(wave.completion.data_sets(), wave.completion.method()) for wave in (self.now, self.before)]
        unkeyed = {"waves": self, "results": results, "old_results": old_results}
        keep = max(8, len(self.now.recipe.estimate))
        return self.now.cache.call(_changed, spec, old_spec, self.overlap, treatments, keep=keep, unkeyed=unkeyed)

    def all_changed(self) -> tuple[list[Change], list[Finding]]:
        """The changes of the recipe's estimates, and a warning for each that the wave before cannot give."""
        with self.in_the_wave_before():
            self.before.completion.weightings()
        changes, found = list[Change](), [*self.overlap.findings, *self._about_files()]
        for spec in told_apart(self.now.recipe.estimate):
            try:
                changes += self.changed(spec)
            except InputError as error:
                if error.code != "previous":
                    raise
                message = say(f'"{spec.title}" has no change. ', error.problem)
                found.append(Finding("no_change", "variance", message, error.remedy))
        return changes, [*found, *(finding for each in changes for finding in each.estimates.findings)]

    def changes(self) -> pd.DataFrame:
        """The table of changes.csv: every estimate of this wave less that of the one before."""
        frames = [each.to_frame() for each in self.all_changed()[0]]
        return pd.concat(frames, ignore_index=True) if frames else estimates_frame([])

    def findings(self) -> list[Finding]:
        """What the comparison found, beyond the findings of each wave."""
        return self.all_changed()[1]

    def _about_files(self) -> Iterator[Finding]:
        now, before = (wave.inputs.sample_table() for wave in (self.now, self.before))
        if now.rows == before.rows and now.to_frame().equals(before.to_frame()):
            message = "The two waves have the same sample file, so any change comes from their choices alone."
            yield Finding("same_wave", "data", message, "Bring this wave's own sample.")


def places_in(labels: list[str], earlier: list[str]) -> Indices:
    """Where each label stands among the earlier ones, despite case and spaces; -1 if nowhere."""
    known = Categories(np.arange(len(earlier)), tuple(earlier))
    return np.array([-1 if (place := known.find(label)) is None else place for label in labels], dtype=np.intp)


def _changed(
    spec: EstimateSpec,
    old_spec: EstimateSpec,
    shared: Overlap,
    treatments: object,
    waves: Waves,
    results: tuple[Estimates, ...],
    old_results: tuple[Estimates, ...],
) -> tuple[Change, ...]:
    """The first four arguments say, for the cache, all that the others bring to the result."""
    twins = places_in([result.name for result in results], [result.name for result in old_results])
    pairs = [(result, old_results[twin] if twin >= 0 else None) for result, twin in zip(results, twins, strict=True)]
    sets = [list(islice(wave.completion.data_sets(), _PAIRS_OF_DATA_SETS)) for wave in (waves.now, waves.before)]
    is_multiple = waves.now.completion.is_multiple or waves.before.completion.is_multiple
    changes = []
    for result, old in pairs:
        places = places_in(list(result.domains), list(old.domains) if old else [])
        found = np.zeros((3, len(places)))
        if old is not None and len(shared.units.now):
            for number in range(count := max(map(len, sets))):
                now = _wave(waves.now, sets[0][number % len(sets[0])], spec, result, np.flatnonzero(places >= 0))
                before = _wave(waves.before, sets[1][number % len(sets[1])], old_spec, old, places[places >= 0])
                found[:, places >= 0] += np.array(correlations(now, before, shared)) / count
        found[2] *= not is_multiple
        with_bias = waves.now.defaults.variance.include_model_bias
        made = change(result, old or result, places, Correlations(*found), with_bias)
        changes.append(Change(made.estimates.with_findings(*_unmatched(result, old, places)), made.columns))
    return tuple(changes)


def _wave(analysis: Analysis, data_set: DataSet, spec: EstimateSpec, result: Estimates, places: Indices) -> Wave:
    ((_, solution),) = solutions(data_set, [spec], analysis.completion.options, [result.name])
    # An imputed domain can be absent from one data set. It then has no pooled estimate, and any column serves.
    own = np.maximum(places_in(list(result.domains), list(solution.estimates.domains)), 0)
    return Wave(data_set.reweighting, solution.linearise().layer(solution.layer).columns, own[places])


def _unmatched(result: Estimates, old: Estimates | None, places: Indices) -> Iterator[Finding]:
    remedy = "If a category was renamed or split, merge the categories so that both waves have the same."
    if old is None:
        yield Finding("no_change", "variance", f'The previous wave has no estimate of "{result.name}".', remedy)
        return
    if (places < 0).any():
        message = say(f'"{result.name}" has no change for ', result.named_domains(places < 0), ", which is new.")
        yield Finding("new_domain", "variance", message, remedy)
    if gone := [old.domains[place] for place in np.setdiff1d(np.arange(len(old.domains)), places)]:
        message = say(f'"{result.name}" has no change for ', labels_text(gone), ", which only the previous wave has.")
        yield Finding("lost_domain", "variance", message, remedy)
