"""A completed file in which no imputed value stands beside an identifier (Lundström and Särndal 2001, section 7.4)."""

import hashlib
from collections.abc import Collection

import numpy as np
import pandas as pd

from calimp_core.analysis.stages import Stages


def without_identifiers(stages: Stages, frame: pd.DataFrame, naming: Collection[str]) -> pd.DataFrame:
    """One completed data set, less its identifier and the columns `naming` rows or donors.

    It is shuffled, always in the same way, or the order would match it to weights.csv.
    """
    recipe, table = stages.recipe, stages.table
    stated = [recipe.sample.identifier, *(spec.donor for spec in recipe.imputation)]
    dropped = [*naming, *(table.resolve(name) for name in stated if name)]
    secret = hashlib.sha256(pd.util.hash_pandas_object(table.to_frame(), index=False).to_numpy().tobytes()).digest()
    order = np.random.default_rng(list(secret)).permutation(len(frame))
    return frame.drop(columns=dropped, errors="ignore").iloc[order].reset_index(drop=True)
