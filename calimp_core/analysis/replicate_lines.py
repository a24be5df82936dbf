"""The lines for R that go with exported replicate weights. No text of the user's enters them, except a plain name."""

from collections.abc import Sequence

import numpy as np

from calimp_core.analysis.analysis import Analysis
from calimp_core.estimation.replicate_weights import ReplicateWeights
from calimp_core.linalg.arrays import Vector
from calimp_core.release.public_file import is_plain_name

_DESIGN = """\
library(survey)
# Codes stay text, so that 47.1 and 47.10 differ, and a blank is missing.
data <- read.csv("{data}.csv", colClasses = "character", na.strings = "", encoding = "UTF-8")
quantities <- c({quantities})
data[quantities] <- lapply(data[quantities], as.numeric)
weights <- read.csv("replicate_weights.csv")
scales <- read.csv("replicate_scales.csv")
used <- rowSums(weights[c("weight", scales$replicate)] != 0) > 0
design_of <- function(data) {{
  design <- svrepdesign(data = data[used, ], weights = weights$weight[used],
                        repweights = weights[used, scales$replicate], combined.weights = TRUE,
                        type = "other", scale = 1, rscales = scales$scale, mse = TRUE)
  design$degf <- {freedom}
  design
}}
"""
_SINGLE = """\
design <- design_of(data)
fit <- svytotal({what}, design)
result <- c(estimate = unname(coef(fit)), se = unname(SE(fit)))
"""
_POOLED = """\
designs <- lapply(split(data, data[[1]]), design_of)
design <- designs[[1]]
fits <- lapply(designs, function(design) svytotal({what}, design))
# Rubin's rules: the mean variance within the imputations, and that between them.
estimates <- sapply(fits, coef)
variance <- mean(sapply(fits, SE)^2) + (1 + 1 / length(fits)) * var(estimates)
result <- c(estimate = mean(estimates), se = sqrt(variance))
"""


def r_lines(analysis: Analysis, replicates: ReplicateWeights, data_name: str, freedom: int) -> str:
    """They end in a total with its standard error, and the two numbers to expect."""
    is_multiple = analysis.completion.is_multiple
    tables = [data_set.data.table for data_set in analysis.completion.data_sets()]
    # The file starts with the row's number, after the imputation's if there are several.
    leading = 1 + is_multiple
    places = {
        name: place
        for place, name in enumerate(tables[0].columns, leading + 1)
        if tables[0][name].kind == "number" and not analysis.sample.is_categorical(name)
    }
    used = (replicates.weighting.estimation_weights != 0) | (replicates.weights != 0).any(axis=0)
    estimated = [tables[0].find(spec.variable) for spec in analysis.recipe.estimate if spec.variable]
    candidates = (name for name in (*estimated, *reversed(places)) if name in places and name is not None)
    name = next((name for name in candidates if not tables[0][name].missing()[used].any()), None)
    if name is None:
        what, columns = "rep(1, sum(used))", [np.ones(tables[0].rows)] * len(tables)
    else:
        is_safe = is_plain_name(name) and name not in ("row", "imputation")
        what = f"~{name}" if is_safe else f"design$variables[[{places[name]}]]"
        columns = [np.where(used, table.numbers(name), 0.0) for table in tables]
    estimate, se = _pooled_total(replicates, columns)
    quantities = _ranges([*range(1, leading + 1), *places.values()])
    lines = _DESIGN.format(data=data_name, quantities=quantities, freedom=freedom)
    lines += (_POOLED if is_multiple else _SINGLE).format(what=what)
    return f"{lines}result  # You should get the estimate {estimate:.7g} and the se {se:.7g}.\n"


def _pooled_total(replicates: ReplicateWeights, columns: Sequence[Vector]) -> tuple[float, float]:
    totals = np.array([replicates.weighting.estimation_weights @ values for values in columns])
    deviations = np.array([replicates.weights @ values for values in columns]) - totals[:, None]
    between = (1 + 1 / len(totals)) * totals.var(ddof=1) if len(totals) > 1 else 0.0
    return totals.mean(), np.sqrt((deviations**2 @ replicates.scales).mean() + between)


def _ranges(numbers: Sequence[int]) -> str:
    """Such as `1:3, 7`, with a line break now and then, since R limits the length of a typed line."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    texts = [f"{run[0]}:{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ",\n  ".join(", ".join(texts[start : start + 10]) for start in range(0, len(texts), 10))
