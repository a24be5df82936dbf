"""A synthetic cluster sample with item nonresponse."""

import numpy as np
import pandas as pd

CLUSTERED = {"weight": "d", "cluster": "psu"}


def clustered(rng, clusters=70, members=8):
    """Clusters drawn from an unlimited population in which the mean of y is 10. Half of y is missing."""
    cluster = np.repeat(np.arange(clusters), members)
    y = 10 + rng.normal(size=clusters)[cluster] + rng.normal(size=len(cluster))
    return pd.DataFrame({"psu": cluster, "d": 1000.0, "y": np.where(rng.random(len(y)) < 0.5, y, np.nan)})
