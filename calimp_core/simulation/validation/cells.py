"""Running validation studies cell by cell, and keeping the results so that the work can be resumed."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from calimp_core.analysis.outputs import Progress
from calimp_core.errors import InputError
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.simulation.engine import Simulation
from calimp_core.simulation.experiment import ANY_WARNING, REFUSED
from calimp_core.simulation.study import Study, StudyTreatment
from calimp_core.simulation.summary import performance

POPULATION = "population"


@dataclass(frozen=True, eq=False)
class Block:
    """Treatments that share their samples. A cell is one of them, named `block/treatment`."""

    name: str
    study: Study
    population: Table

    @staticmethod
    def of(name: str, population: Table, runs: int, treatments: dict[str, dict[str, Any]], **parts: Any) -> "Block":
        named = [{"name": key, **treatment} for key, treatment in treatments.items()]
        study = Study.from_dict({"runs": runs, "population": {"file": POPULATION}, "treatment": named, **parts})
        return Block(name, study, population)

    def cell(self, treatment: StudyTreatment) -> str:
        return f"{self.name}/{treatment.name}"

    def fingerprint(self, treatment: StudyTreatment) -> str:
        """Changes with the cell's study and population, though not with calimp's code."""
        text = self.study.but(treatment=(treatment,)).to_toml()
        return hashlib.sha256(text.encode() + self._population_digest).hexdigest()

    @cached_property
    def _population_digest(self) -> bytes:
        columns = self.population.columns.values()
        arrays = (c.numbers("") if c.kind == "number" else c.categories().codes for c in columns)
        return b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)


def is_chosen(cell: str, patterns: Sequence[str]) -> bool:
    """A pattern matches any run of whole parts of the name, and may hold * and ?."""
    return not patterns or any(fnmatchcase(f"/{cell}/", f"*/{pattern.strip('/')}/*") for pattern in patterns)


class Results:
    """A folder with one file for each finished cell."""

    def __init__(self, folder: Path, blocks: Sequence[Block]) -> None:
        self.folder, self.blocks = folder, blocks

    def cells(self) -> Iterator[tuple[Block, StudyTreatment]]:
        return ((block, treatment) for block in self.blocks for treatment in block.study.treatment)

    def _path(self, cell: str) -> Path:
        return self.folder / f"{cell.replace('/', '-')}.json"

    def _stored(self, block: Block, treatment: StudyTreatment) -> list[dict[str, Any]]:
        """The cell's rows; none if it was never finished, or was run with other settings."""
        try:
            content = json.loads(self._path(block.cell(treatment)).read_text(encoding="utf-8"))
        except (FileNotFoundError, json.JSONDecodeError):
            return []
        rows: list[dict[str, Any]] = content["rows"]
        return rows if content["fingerprint"] == block.fingerprint(treatment) else []

    def missing(self) -> list[str]:
        return [block.cell(treatment) for block, treatment in self.cells() if not self._stored(block, treatment)]

    def to_frame(self) -> pd.DataFrame:
        """Every finished cell's summary."""
        return pd.DataFrame([row for cell in self.cells() for row in self._stored(*cell)])

    def chosen(self, patterns: Sequence[str]) -> list[str]:
        """The names of the cells that match any pattern; all without one."""
        names = [block.cell(treatment) for block, treatment in self.cells()]
        for pattern in patterns:
            if not any(is_chosen(name, [pattern]) for name in names):
                raise InputError(f'No cell matches "{pattern}".', "See their names with --list.")
        return [name for name in names if is_chosen(name, patterns)]

    def compute(
        self, names: Sequence[str], again: bool = False, workers: int = 1, progress: Progress | None = None
    ) -> None:
        """Run those of the named cells that have no result yet, or with `again` all of them."""
        due = set(names) if again else set(names) & set(self.missing())
        if again:
            # So that an interrupted rerun resumes, and no old result stands in for a new one.
            for name in due:
                self._path(name).unlink(missing_ok=True)
        done = 0
        for block in self.blocks:
            if chosen := tuple(treatment for treatment in block.study.treatment if block.cell(treatment) in due):
                if progress is not None:
                    progress(done / len(due), block.name)
                self._run(block, chosen, workers)
                done += len(chosen)

    def _run(self, block: Block, chosen: tuple[StudyTreatment, ...], workers: int) -> None:
        simulation = Simulation(block.study.but(treatment=chosen), {POPULATION: block.population}).finish(workers)
        summary = simulation.summary()
        for index, treatment in enumerate(chosen):
            rows = summary[summary["treatment"] == treatment.name].to_dict("records")
            labels = {"cell": block.cell(treatment), "block": block.name}
            rows = [labels | row | _details(simulation, index, target) for target, row in enumerate(rows)]
            content = {"fingerprint": block.fingerprint(treatment), "rows": rows}
            self._path(block.cell(treatment)).write_text(json.dumps(content), encoding="utf-8")


def _details(simulation: Simulation, treatment: int, target: int) -> dict[str, Any]:
    """What the papers report beyond the usual summary, and how often the product refused or gave each warning."""
    runs, warned = pd.DataFrame(simulation.runs.of(treatment, target)), simulation.runs.warned
    adjusted = runs["var_total"] + runs["model_bias"] ** 2
    shares = {code: n / len(runs) for (index, code), n in warned.items() if index == treatment and code != REFUSED}
    any_warning = shares.pop(ANY_WARNING, 0.0)
    truth, details = simulation.experiment.targets.truth[target], {}
    if simulation.study.treatment[treatment].variance.include_model_bias:
        # The intervals then rest on the adjusted mean squared error, so that is the estimator to judge.
        found = performance(simulation.runs.of(treatment, target) | {"var_total": adjusted.to_numpy()}, truth)
        details = {key: found[key] for key in ("variance_bias", "variance_bias_mc_error")}
    return details | {
        "mean_var_sampling": runs["var_sampling"].mean(),
        "mean_mse_adjusted": adjusted.mean(),
        "mean_sampling_share": (runs["var_sampling"] / adjusted).mean(),
        "sd_var_total": runs["var_total"].std(),
        "mean_var_density": runs["var_density"].mean(),
        "sd_var_density": runs["var_density"].std(),
        "no_interval": int((runs["estimate"].notna() & (runs["ci_high"] - runs["ci_low"]).isna()).sum()),
        "share_too_low": (runs["estimate"] < truth).mean(),
        "refused": warned[treatment, REFUSED],
        "warnings": " ".join(f"{code}={share:.4f}" for code, share in sorted(shares.items())),
        "version": simulation.study.version,
        "share_warned": any_warning,
        "mean_var_nonresponse": runs["var_nonresponse"].mean(),
    }
