"""Drawing samples from a known population."""

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import InputError, quoted, rows_text, say, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.crossing import Crossing, cell_labels, combine
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask, Vector, group_sums, representatives, rows_by_group
from calimp_core.simulation.study import DesignSpec

_EVERY_UNIT = "Every unit of the population needs it."


class Sampler:
    """`available` and `sizes` are N_h and n_h, in first-stage units; `stratum_sizes` is each row's N_h.

    unit: each row's first-stage unit, which has so many `members`. With links, the first-stage units are persons.
    """

    def __init__(self, population: Table, spec: DesignSpec) -> None:
        phase_strata = spec.second_phase.strata if spec.second_phase else ()
        for name in (*spec.strata, *phase_strata, *filter(None, [spec.cluster])):
            population.require(name, population.categories(name).missing, "design variable", _EVERY_UNIT)
        if spec.units_per_cluster and spec.cluster is None:
            raise InputError("A number of units per cluster is given, but no cluster variable.", "Choose one.")
        self.spec, self.strata = spec, population.crossing(spec.strata)
        self.unit: Indices = np.arange(population.rows)
        if spec.cluster is not None:
            clusters = population.categories(spec.cluster)
            nested = [(self.strata.codes, self.strata.count), (clusters.codes, len(clusters.labels))]
            self.unit, _ = combine(nested, population.rows)
        self._by_cluster, self.members = np.argsort(self.unit, kind="stable"), np.bincount(self.unit)
        self._cluster_starts = np.cumsum(self.members) - self.members
        frame = np.arange(len(self.members))
        if spec.links is not None:
            frame = np.repeat(frame, _measure(population, spec.links, whole=True).astype(int))
        unit_stratum = self.strata.codes[representatives(self.unit, len(self.members))][frame]
        self._units = [frame[places] for places in rows_by_group(unit_stratum, self.strata.count)]
        self.available = np.bincount(unit_stratum)
        self.sizes = _stated_sizes(spec, self.strata) if spec.sizes else _allocated(spec, self.available)
        self.stratum_sizes: Vector = self.available[self.strata.codes].astype(float)
        self._check_sizes()
        self._weights = np.repeat(self.available / self.sizes, self.sizes)
        self._probabilities: list[Vector] | None = None
        if spec.poisson or spec.proportional_to is not None:
            by, count = spec.proportional_to, len(self.members)
            measure = np.ones(len(frame)) if by is None else group_sums(_measure(population, by), self.unit, count)
            pairs = zip(self._units, self.sizes.tolist(), strict=True)
            self._probabilities = [_in_proportion(measure[units], size) for units, size in pairs]

    def _check_sizes(self) -> None:
        what = "clusters" if self.spec.cluster else "units"
        impossible = (self.sizes > self.available) | (self.sizes < np.minimum(2, self.available))
        for stratum in np.flatnonzero(impossible).tolist():
            where = self.strata.describe(stratum) if self.spec.strata else "the population"
            raise InputError(
                say(
                    f"The sample is to have {self.sizes[stratum]:,} of the {self.available[stratum]:,} {what} of ",
                    where,
                    ".",
                ),
                "Take at least two, which a variance needs, and no more than there are.",
            )

    def draw(self, rng: np.random.Generator) -> tuple[Indices, Vector]:
        """The sampled rows and their design weights."""
        units, weights = self._first_stage(rng)
        if self.spec.cluster is None:
            return units, weights
        members = self.members[units]
        owner = np.repeat(np.arange(len(units)), members)
        place = np.arange(len(owner)) - (np.cumsum(members) - members)[owner]
        rows = self._by_cluster[self._cluster_starts[units][owner] + place]
        most = self.spec.units_per_cluster
        if most is None:
            return rows, weights[owner]
        shuffled, kept = rows[np.lexsort((rng.random(len(rows)), owner))], place < most
        return shuffled[kept], (weights * members / np.minimum(members, most))[owner[kept]]

    def _first_stage(self, rng: np.random.Generator) -> tuple[Indices, Vector]:
        if self._probabilities is None:
            chosen = [
                units[rng.choice(len(units), size, replace=False, shuffle=False)]
                for units, size in zip(self._units, self.sizes.tolist(), strict=True)
            ]
            return np.concatenate(chosen), self._weights.copy()
        taken = [rng.random(len(p)) < p if self.spec.poisson else _systematic(p, rng) for p in self._probabilities]
        inside = np.concatenate(taken)
        return np.concatenate(self._units)[inside], 1 / np.concatenate(self._probabilities)[inside]


def _measure(population: Table, name: str, whole: bool = False) -> Vector:
    values = population.numbers(name)
    if (unfit := ~(values > 0) | (whole & (values != values.round()))).any():
        kind = "a positive whole number" if whole else "positive"
        problem = say(f'The design variable "{name}" is not {kind} in ', rows_text(unfit), ".")
        raise InputError(problem, "Every unit needs a chance of being drawn: choose another variable.")
    return values


def _in_proportion(measure: Vector, size: int) -> Vector:
    """Probabilities that sum to `size`. Those that would exceed 1 are 1."""
    certain = np.zeros(len(measure), dtype=bool)
    while not certain.all():
        probabilities = np.where(certain, 1.0, (size - certain.sum()) * measure / measure[~certain].sum())
        if not (beyond := ~certain & (probabilities > 1 - 1e-9)).any():
            return probabilities
        certain |= beyond
    return np.ones(len(measure))


def _systematic(probabilities: Vector, rng: np.random.Generator) -> Mask:
    """In a random order, which leaves nearly as much to chance as any draw of a fixed size can."""
    order, taken = rng.permutation(np.flatnonzero(probabilities < 1)), probabilities == 1
    taken[order] = np.diff(np.floor(rng.random() + np.cumsum(probabilities[order])), prepend=0) > 0
    return taken


def design_like(sample: Sample) -> DesignSpec:
    """A survey's strata and clusters, with its number of first-stage units in each stratum."""
    spec, inside = sample.spec, ~sample.response.out_of_scope
    if spec.replicate_weights or spec.second_phase or spec.links or "at random" not in sample.design.manner:
        name = "a draw through persons" if spec.links else sample.design.name
        raise InputError(f"The Lab cannot tell from the file how to repeat {name}.", "Set its design yourself.")
    taken = sample.strata.codes[inside]
    if spec.cluster is not None:
        clusters = sample.table.crossing([*spec.strata, spec.cluster], inside)
        taken = taken[representatives(clusters.codes[inside], clusters.count)]
    most = round(inside.sum() / len(taken)) if spec.subsampled or spec.stage else None
    design = DesignSpec(size=len(taken), strata=spec.strata, cluster=spec.cluster, units_per_cluster=most)
    design = design.but(cluster_sizes_known=True) if spec.stage else design
    if not spec.strata:
        return design
    sizes = dict(
        zip(cell_labels(sample.strata), np.bincount(taken, minlength=sample.strata.count).tolist(), strict=True)
    )
    return design.but(size=None, sizes={label: size for label, size in sizes.items() if size})


def by_label(values: dict[str, float] | dict[str, int], labels: tuple[str, ...], what: str) -> Vector:
    """The value for each label, from a table that must name every one of them once."""
    categories, found = Categories(np.arange(len(labels)), labels), np.full(len(labels), np.nan)
    for label, value in values.items():
        code = categories.find(label)
        if code is None:
            raise InputError(f'A {what} is given for "{label}", which the population lacks.', suggestion(label, labels))
        if not np.isnan(found[code]):
            raise InputError(f'The {what} for "{labels[code]}" is given twice.', "Keep one.")
        found[code] = value
    if lacking := [labels[code] for code in np.flatnonzero(np.isnan(found))]:
        raise InputError(f"No {what} is given for {quoted(lacking)}.", "Add it.")
    return found


def _stated_sizes(spec: DesignSpec, strata: Crossing) -> Indices:
    if spec.size is not None or spec.allocation != "proportional" or not spec.strata:
        raise InputError("Sizes by stratum need strata, and replace size and allocation.", "Keep one way to give them.")
    return by_label(spec.sizes, cell_labels(strata), "sample size").astype(int)


def _allocated(spec: DesignSpec, available: Indices) -> Indices:
    """Shares of the sample size, between two units and the whole stratum, rounded by largest remainders."""
    if spec.size is None:
        raise InputError("The sample size is not given.", "Give size, or sizes by stratum, under [design].")
    least = np.minimum(available, 2)
    if not least.sum() <= spec.size <= available.sum():
        what = "clusters" if spec.cluster else "units"
        raise InputError(
            f"The sample size is {spec.size:,}, but this design allows {least.sum():,} to {available.sum():,} {what}.",
            "Change the size, or the strata: each needs two for its variance.",
        )
    shares = available if spec.allocation == "proportional" else np.ones(len(available))
    low, high = 0.0, float(available.sum())
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if np.clip(middle * shares, least, available).sum() < spec.size else (low, middle)
    exact = np.clip(high * shares, least, available)
    sizes = np.floor(exact + 1e-9).astype(int)
    sizes[np.argsort(sizes - exact, kind="stable")[: spec.size - sizes.sum()]] += 1
    return sizes
