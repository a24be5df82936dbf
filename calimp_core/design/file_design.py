"""A design as the analyst of a file sees it, who has weights, strata, clusters and sampling fractions at most."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calimp_core.design.composed import UnequalDesign
from calimp_core.design.design import Design
from calimp_core.design.stratified import StratifiedDesign, plain_design
from calimp_core.errors import Fix, InputError
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector, group_sums
from calimp_core.recipe.release import FormulaName


def require_stratified(design: Design, what: str) -> None:
    """`what` rests on the formula of a stratified design, which is all that the analyst of a file can apply."""
    if not isinstance(design, StratifiedDesign):
        fix = Fix("Take the units as drawn with replacement", "sample.selection", "with_replacement")
        raise InputError(
            f"{what} is not available for {design.name}.",
            "It needs strata and clusters alone, with positive weights. Replicate weights serve any design.",
            fixes=(fix,) if isinstance(design, UnequalDesign) else (),
        )


def file_design(design: Design, rows: Mask, weights: Vector, formula: FormulaName) -> Design:
    """The design of a file that has only `rows`, with their final `weights`.

    Software refuses a stratum that is left with one unit, so it joins its nearest neighbour. No variance suffers
    from that, since the values are calibrated to whatever formula results.
    """
    require_stratified(design, "A public-use file with calibrated imputation")
    if formula == "simple":
        return plain_design(weights)
    stage = design.first_stage
    fraction = stage.fraction * (formula == "multistage_fpc")
    if formula == "multistage_fpc" and not fraction.any():
        raise InputError("The sample has no sampling fractions.", 'Use strata and clusters alone ("multistage").')
    units = np.flatnonzero(rows) if stage.clusters is None else stage.clusters[rows]
    sizes = np.bincount(stage.unit_stratum[np.unique(units)], minlength=len(fraction))
    lonely, hosts = np.flatnonzero((sizes == 1) & (fraction < 1)), np.flatnonzero((sizes > 1) & (fraction < 1))
    merged = np.arange(len(fraction))
    for stratum in lonely:
        merged[stratum] = hosts[np.abs(hosts - stratum).argmin()] if len(hosts) else lonely[0]
    strata = merged[stage.stratum[rows]]
    return plain_design(weights, strata, None if stage.clusters is None else units, fraction[strata])


def design_columns(design: Design) -> Iterator[tuple[str, Vector | Indices]]:
    """The columns from which survey software rebuilds the design."""
    stage = design.first_stage
    yield "weight", design.weights
    if len(stage.sizes) > 1:
        yield "stratum", stage.stratum + 1
    if stage.clusters is not None:
        yield "psu", stage.clusters + 1
    if stage.fraction.any():
        yield "fpc", stage.fraction[stage.stratum]


def uncorrected_variance(design: Design, weighted: Dense, weighted_residuals: Dense) -> Vector:
    """V(z) without the finite population correction.

    A stratum of one certain unit has no mean to centre at, so there the squared residuals stand in.
    """
    stage = design.first_stage
    alone = (stage.sizes == 1) & (stage.fraction == 1)
    uncorrected = StratifiedDesign(design.weights, replace(stage, fraction=1.0 * alone))
    lone_totals = group_sums(weighted_residuals, stage.stratum, len(alone))[alone]
    return uncorrected.variance(weighted) + (lone_totals**2).sum(axis=0)
