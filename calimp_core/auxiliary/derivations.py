"""The recodes that can be made again once their variable has been imputed."""

from collections.abc import Sequence
from functools import partial

from calimp_core.auxiliary.recode import Recoding, grouped
from calimp_core.files.columns import CategoryColumn, Column
from calimp_core.files.relations import Derivation


def derivations(recodings: Sequence[Recoding]) -> dict[str, Derivation]:
    """Each recode with a name of its own, from a variable that is still there in the form that it was read in."""
    chains: dict[str, tuple[Recoding, ...]] = {}
    for recoding in recodings:
        if recoding.name != recoding.source or recoding.source in chains:
            chains[recoding.name] = (*chains.get(recoding.source, ()), recoding)
        else:
            chains = {name: chain for name, chain in chains.items() if chain[0].source != recoding.source}
    return {name: Derivation(chain[0].source, partial(_recoded, chain)) for name, chain in chains.items()}


def _recoded(chain: Sequence[Recoding], column: Column) -> Column:
    for recoding in chain:
        old = grouped(column.numbers(recoding.source), recoding.cuts) if recoding.cuts else column.categories()
        column = CategoryColumn(recoding.relabel(old))
    return column
