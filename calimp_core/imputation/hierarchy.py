from calimp_core.imputation.result import Completed


def impute(sample, specs, seed, weighting=None):  # noqa
    return Completed(sample.table)
