"""A workload by svy: python with_svy.py WORKLOAD OUT. Prints the seconds between reading and writing."""

import sys
import time
from pathlib import Path

import polars as pl
import svy

workload, out = map(Path, sys.argv[1:])
sample, totals = (pl.read_csv(workload / f"{name}.csv", infer_schema_length=None) for name in ("sample", "totals"))

started = time.perf_counter()
cell = pl.concat_str("municipality", "sex", "age", separator=" ").alias("cell")
data, totals = sample.filter(pl.col("status") == "respondent").with_columns(cell), totals.with_columns(cell)
controls = {
    svy.Cat(name): dict(totals.select(name, "total").drop_nulls().iter_rows())
    for name in ("cell", "birth", "education")
}
design = svy.Design(stratum="municipality", wgt="d", pop_size="stratum_size")
calibrated = svy.Sample(data=data, design=design).weighting.calibrate(controls=controls)
parts = [*calibrated.estimation.total("income").estimates]
parts += calibrated.estimation.total("income", by="municipality").estimates
print(time.perf_counter() - started)

domains = [f"municipality={part.by_level[0]}" if part.by_level else None for part in parts]
estimates = {"domain": domains, "estimate": [part.est for part in parts], "se": [part.se for part in parts]}
pl.DataFrame(estimates).write_csv(out / "estimates.csv")
calibrated.data.select("d", "calib_wgt").write_csv(out / "weights.csv")
