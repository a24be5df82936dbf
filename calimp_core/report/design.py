"""The design in words: said back in one sentence, and described for the report."""

from collections.abc import Iterator

from calimp_core.design.sample import Sample
from calimp_core.errors import counted, listing, quoted

_SINGLE_UNIT = {
    "collapse": "is collapsed with a neighbour",
    "centre": "is centred at the grand mean",
    "certain": "is treated as taken with certainty",
}


def design_sentence(sample: Sample) -> str:
    """What is in force, which may be more than the keys say: it depends on the version and on the probabilities."""
    spec, design = sample.spec, sample.design
    if supplied := design.supplied:
        clauses = [f"The design is known through {supplied.count:,} {supplied.name}"]
    else:
        who = f"Clusters ({spec.cluster})" if spec.cluster else "Units"
        clauses = [
            f"{who} were drawn {design.manner}" + f", in the strata of {' × '.join(spec.strata)}" * bool(spec.strata)
        ]
        clauses += [
            f"then {f'clusters ({stage.cluster})' if stage.cluster else 'units'} at random inside each"
            + _within(stage.strata)
            for stage in spec.stage
        ]
        if spec.subsampled and not spec.stage:
            clauses.append("then units inside each")
    if phase := spec.second_phase:
        who = "a subsample" if phase.first_round is None else "some of the first round's nonrespondents"
        what = "was selected for a second phase" if phase.first_round is None else "were followed up"
        clauses.append(f"and {who} {what}{_within(phase.strata)}")
    sentence = ", ".join(clauses)
    if spec.links:
        sentence += f"; each weight is divided by the household's number of links ({spec.links})"
    if certain := int((design.diagonal == 0).sum()):
        sentence += f"; {counted(certain, 'row adds', 'rows add')} no sampling variance"
    return f"{sentence}."


def _within(strata: tuple[str, ...]) -> str:
    return f" within {' × '.join(strata)}" if strata else ""


def design_sentences(sample: Sample) -> Iterator[str]:
    spec, design = sample.spec, sample.design
    yield design_sentence(sample)
    sizes = [name for name in (spec.population_size, *(stage.population_size for stage in spec.stage)) if name]
    if spec.weight:
        yield f"The design weights are in the column {spec.weight}."
    elif spec.probability:
        yield f"The design weights are the inverses of the inclusion probabilities in {spec.probability}."
    elif sizes:
        yield f"The design weight is the population size over the sample size{' at each stage' * bool(spec.stage)}."
    else:
        yield "All units have the same design weight."
    if spec.second_phase:
        yield (
            "It is divided by the second phase's sampling fraction. Both phases count as sampling variance "
            "(Särndal, Swensson and Wretman 1992, sections 9.3 and 9.4), and units that were not selected are not "
            "nonrespondents."
        )
    if design.supplied:
        yield "Each replicate is weighted anew as the full sample was, and the variance comes from their spread."
    elif "unequal" in design.manner:
        yield "The variance of that draw is estimated by Deville's (1993) formula."
    elif "with replacement" in design.manner:
        yield "The variance has no finite population correction for that draw."
    elif sizes:
        yield f"The variance has a finite population correction, from {listing(sizes, len(sizes))}."
    if spec.take_all:
        yield f"Every unit was taken in {quoted(spec.take_all, 12)}, which adds no sampling variance."
    if spec.single_unit_strata != "refuse":
        yield f"A stratum with one sampled unit {_SINGLE_UNIT[spec.single_unit_strata]}."
