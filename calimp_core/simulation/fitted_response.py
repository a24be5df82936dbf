"""A survey's response propensities, in a form that carries over to a population."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse, special

from calimp_core.auxiliary.matrix import model_matrix
from calimp_core.calibration.propensity import logistic_propensities
from calimp_core.design.sample import Sample
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Mask
from calimp_core.simulation.study import LogOdds

MAX_CATEGORIES = 30
# The usual rule for a logistic regression: ten of the rarer outcome for each coefficient.
EVENTS_FOR_A_COEFFICIENT = 10
_SUREST = 1e-3


def fitted_log_odds(sample: Sample, asked: Mask, answered: Mask, names: Iterable[str], population: Table) -> LogOdds:
    """The effects in a design-weighted logistic regression of `answered` among the `asked`.

    It takes `names` in their order, while the data can bear them, and passes over those that the sample or the
    population lacks for some unit.
    """
    room = min(int((asked & answered).sum()), int((asked & ~answered).sum())) // EVENTS_FOR_A_COEFFICIENT
    blocks: dict[str, sparse.csr_array] = {}
    for name in dict.fromkeys(names):
        block = _columns(sample, asked, name, population)
        if block is not None and block.shape[1] <= room:
            blocks[name], room = block, room - block.shape[1]
    if not blocks:
        return {}
    x = model_matrix(sample.table, [(), *((name,) for name in blocks)], sample.is_categorical, asked).x
    propensities = logistic_propensities(x, sample.design.weights * asked, answered)[asked]
    columns = sparse.hstack([np.ones((len(propensities), 1)), *blocks.values()], format="csr")
    # The fit is linear in the log odds, so least squares recovers its coefficients.
    log_odds = special.logit(propensities.clip(_SUREST, 1 - _SUREST))
    coefficients = np.linalg.lstsq((columns.T @ columns).toarray(), columns.T @ log_odds, rcond=1e-10)[0][1:]
    effects: LogOdds = {}
    for name, block in blocks.items():
        own, coefficients = coefficients[: block.shape[1]], coefficients[block.shape[1] :]
        if sample.is_categorical(name):
            known = population.categories(name).labels
            labels = zip(sample.table.categories(name).labels, (own - own.mean()).round(4).tolist(), strict=True)
            effects[population.resolve(name)] = {label: effect for label, effect in labels if label in known}
        else:
            effects[population.resolve(name)] = float(f"{own[0] / sample.table.numbers(name)[asked].std():.4g}")
    return effects


def _columns(sample: Sample, asked: Mask, name: str, population: Table) -> sparse.csr_array | None:
    """An indicator for each category, or the standardised numbers; None for a variable that cannot serve."""
    if not population.find(name) or population[name].missing().any() or sample.table[name].missing()[asked].any():
        return None
    if sample.is_categorical(name):
        categories = sample.table.categories(name)
        codes, count = categories.codes[asked], len(categories.labels)
        if not (1 < count <= MAX_CATEGORIES and {*categories.labels} & {*population.categories(name).labels}):
            return None
        return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)), (len(codes), count))
    if sample.table[name].kind != "number" or population[name].kind != "number":
        return None
    values = sample.table.numbers(name)[asked]
    return sparse.csr_array(((values - values.mean()) / values.std())[:, None]) if values.std() > 0 else None
