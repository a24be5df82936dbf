"""The tables of the validation page, as Markdown, from measured results."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.errors import InputError, counted
from calimp_core.report.numbers import NOT_AVAILABLE, number, percent
from calimp_core.simulation.validation import grid, published

PLACES = ("summary", "misses", "grid", "manual", "beaumont", "chen_shao", "multiple")
_SECTION = re.compile(r"(<!-- measured: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
# Shares of the runs.
_USUAL_WARNING, _SHOWN_WARNING = 0.5, 0.1
_PAIRS = "Each entry is the measured figure, with the published one in brackets."


class _Cells:
    """Rows of results by cell and statistic. A cell that was not run reads as NaN."""

    def __init__(self, results: pd.DataFrame) -> None:
        self._rows = {(row["cell"], row["statistic"]): row for _, row in results.iterrows()}
        self._blank = pd.Series(np.nan, results.columns)

    def __call__(self, cell: str, statistic: str = "total") -> Any:
        return self._rows.get((cell, statistic), self._blank)


def sections(results: pd.DataFrame, missing: Sequence[str] = ()) -> dict[str, str]:
    """Markdown for each of PLACES that has results. `missing` lists the cells without one."""
    papers = {"manual": _manual, "beaumont": _beaumont, "chen_shao": _chen_shao, "multiple": _multiple}
    parts = results["block"].str.split("/").str[0]
    texts: dict[str, str] = {}
    if (parts == "grid").any():
        rows = grid.judged(results)
        texts |= {"summary": _summary(rows), "misses": _misses(rows), "grid": _grid(rows)}
        if lacking := sum(name.startswith("grid/") for name in missing):
            texts["summary"] += f"\n\n**{counted(lacking, 'cell has', 'cells have')} not been run.**"
    for name, write in papers.items():
        if len(rows := results[parts == name]):
            texts[name] = f"{write(_Cells(rows))}\n\n{_runs(rows)}"
    return texts


def filled(page: str, texts: Mapping[str, str]) -> str:
    """The page with each text between its `<!-- measured: name -->` and the next `<!-- end -->`. The rest stays."""
    if absent := [name for name in PLACES if name not in {match[2] for match in _SECTION.finditer(page)}]:
        marks = f"<!-- measured: {absent[0]} --> and <!-- end -->"
        raise InputError(f'The page has no place for the table "{absent[0]}".', f"Add the lines {marks}.")
    return _SECTION.sub(lambda m: f"{m[1]}\n{texts[m[2]]}\n\n{m[3]}" if m[2] in texts else m[0], page)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def _runs(rows: pd.DataFrame) -> str:
    refused = int(rows.drop_duplicates("cell")["refused"].sum())
    return (
        f"{(rows['runs'] + rows['refused']).max():,} runs a cell; {counted(refused, 'run')} refused and left out. "
        f"Median Monte Carlo error: {_points(rows['variance_bias_mc_error'].median())} points for a variance "
        f"estimator's bias, {_points(rows['coverage_mc_error'].median())} for a coverage."
    )


def _points(share: float, decimals: int = 1) -> str:
    return number(100 * share, decimals=decimals)


def _signed(share: float, decimals: int = 0) -> str:
    return f"{'+' if round(100 * np.nan_to_num(share), decimals) > 0 else ''}{_points(share, decimals)}"


def _beside(measured: float, printed: float, decimals: int) -> str:
    return f"{number(measured, decimals=decimals)} ({number(printed, decimals=decimals)})"


def _manual(cells: _Cells) -> str:
    statements = {"expansion": "bias distinctly negative; most estimates too low", "poststratified": "no bias"}
    rows = []
    for name, statement in statements.items():
        row = cells(f"manual/{name}")
        bias, error, formula = (row[key] / row["true_value"] for key in ("bias", "bias_mc_error", "approximate_bias"))
        biases = (f"{percent(bias, 2)} ± {_points(error, 2)}", percent(formula, 2), percent(row["share_too_low"]))
        respondents = _beside(row["respondents"], 281, 0)
        rows.append((name, statement, respondents, *biases, percent(row["coverage"], 1)))
    header = ("Estimator", "Published", "Respondents", "Bias", "Bias by (10.2.1)", "Too low", "Coverage")
    return _table(header, rows)


def _beaumont(cells: _Cells) -> str:
    columns = []
    for n, printed in published.BEAUMONT_BISSONNETTE.items():
        full, composite, naive = (cells(f"beaumont/{n}/{name}") for name in ("full_response", "composite", "naive"))
        sampling, total = full["rmse"] ** 2, composite["rmse"] ** 2
        measured = (
            *(composite["mean_var_sampling"] / sampling - 1, composite["mean_sampling_share"] * total / sampling - 1),
            *(composite["mean_mse_adjusted"] / total - 1, composite["coverage"]),
            *(naive["mean_var_total"] / sampling - 1, naive["mean_var_total"] / total - 1, naive["coverage"]),
            sampling / total,
        )
        columns.append([_beside(100 * ours, theirs, 1) for ours, theirs in zip(measured, printed, strict=True)])
    labels = (
        *("Bias of the sampling variance", "Bias of its share of the total", "Bias of the total (adjusted MSE)"),
        *("Coverage", "Naive: bias as the sampling variance", "Naive: bias as the total", "Naive: coverage"),
        "True share of the sampling variance",
    )
    header = ("Per cent", *(f"n = {n}" for n in published.BEAUMONT_BISSONNETTE))
    return f"{_PAIRS}\n\n{_table(header, zip(labels, *columns, strict=True))}"


def _chen_shao(cells: _Cells) -> str:
    header = ("Response", "Variance", "Bias (%)", "Root MSE of the estimator", "Normal coverage (%)", "t coverage (%)")
    parts = [_PAIRS]
    for statistic, estimator, title, table in (
        ("mean", "var_total", "Table 2, the mean:", published.CHEN_SHAO_MEAN),
        (
            "median",
            "var_density",
            "Table 3, the median, with the variance estimator (4.8):",
            published.CHEN_SHAO_MEDIAN,
        ),
    ):
        rows = []
        for rate, printed in table.items():
            normal, t = (cells(f"chen_shao/{rate}/{name}", statistic) for name in ("normal", "t"))
            variance, mean = normal["variance"], normal[f"mean_{estimator}"]
            spread = np.hypot(normal[f"sd_{estimator}"], mean - variance)
            measured = (variance, 100 * (mean / variance - 1), spread, 100 * normal["coverage"], 100 * t["coverage"])
            entries = map(_beside, measured, printed, (4, 1, 4, 1, 1))
            rows.append((f"{rate}%", *entries, number(normal["no_interval"], decimals=0)))
        parts += [title, _table((*header, "Runs without a normal interval"), rows)]
    return "\n\n".join(parts)


def _multiple(cells: _Cells) -> str:
    header = ("n", "Response", *published.MULTIPLE_METHODS.values())
    # The title, the measure, its scale, the published figure's scale, and the decimals.
    tables = (
        ("Table 1, coverage (%):", "coverage", 100, 1, 1),
        ("Table 1, bias of the variance estimator (%):", "variance_bias", 100, 100, 1),
        ("Table 2, mean estimated variance:", "mean_var_total", 1, 1, 2),
        ("Table 2, empirical variance:", "variance", 1, 1, 2),
    )
    parts = [_PAIRS]
    for place, (title, measure, ours, theirs, decimals) in enumerate(tables):
        rows = []
        for (n, rate), printed in published.MULTIPLE.items():
            measured = [cells(f"multiple/{n}/{rate}/{method}")[measure] for method in published.MULTIPLE_METHODS]
            pairs = zip(measured, printed[place], strict=True)
            rows.append((n, f"{rate}%", *(_beside(ours * a, theirs * b, decimals) for a, b in pairs)))
        parts += [title, _table(header, rows)]
    return "\n\n".join(parts)


def _warnings(row: Any, least: float = _USUAL_WARNING) -> dict[str, float]:
    """The share of the runs in which the product gave each warning."""
    shares = {code: float(share) for code, share in (pair.split("=") for pair in row["warnings"].split())}
    return {code: share for code, share in shares.items() if share >= least}


def _warned(row: Any) -> str:
    """With the share of refused runs too, which the figures leave out."""
    texts = [f"`{code}` {percent(share)}" for code, share in _warnings(row, _SHOWN_WARNING).items()]
    refused = [f"{row['refused']:,} refused"] if row["refused"] else []
    return ", ".join(texts + refused) or NOT_AVAILABLE


def _summary(rows: pd.DataFrame) -> str:
    aimed = rows[rows["within_aim"]]
    lines = []
    for (population, design), part in aimed.groupby(["population", "design"], sort=False):
        advised = part[part["advised"]]
        ranges = (_range(advised["variance_bias"], _signed), _range(advised["coverage"], _points))
        lines.append((population, design, *_counts(part), *ranges))
    counts = ("Estimates", "Meet it as published", "Meet it with the options", "Still miss, unwarned")
    header = ("Population", "Design", *counts, "Variance bias with the options (%)", "Coverage (%)")
    total, as_published, with_options, unwarned = _counts(aimed)
    verdict = (
        f"**The aim covers {total:,} estimates. {as_published:,} meet it with the published formulas, and "
        f"{with_options:,} with the advised options.** Of the {total - with_options:,} that still miss, "
        f"{unwarned:,} are in cells that usually draw no warning. "
        f"Another {(rows['advised'] & ~rows['within_aim']).sum():,} have too few respondents for the aim."
    )
    return f"{verdict} {_runs(rows)}\n\n{_table(header, lines)}"


def _counts(rows: pd.DataFrame) -> tuple[int, int, int, int]:
    advised = rows[rows["advised"]]
    unwarned = sum(not _warnings(row) for _, row in advised[~advised["meets_aim"]].iterrows())
    return len(advised), int((rows["published"] & rows["meets_aim"]).sum()), int(advised["meets_aim"].sum()), unwarned


def _range(values: pd.Series, write: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys((write(values.min()), write(values.max()))))


def _estimate(row: Any) -> str:
    return f"{row['statistic']}, {row['domain'].removeprefix('domain=') or 'all'}"


def _grid(rows: pd.DataFrame) -> str:
    parts = []
    for (population, design, rate), part in rows.groupby(["population", "design", "rate"], sort=False):
        cells = [[row for _, row in cell.iterrows()] for _, cell in part.groupby("treatment", sort=False)]
        lines = [(cell[0]["treatment"], *map(_entry, cell), _warned(cell[0])) for cell in cells]
        parts.append(f"### {str(population).capitalize()}, {design} design, {rate}% response")
        parts.append(_table(["Treatment", *map(_estimate, cells[0]), "Warnings"], lines))
    return "\n\n".join(parts)


def _entry(row: Any) -> str:
    text = f"{_signed(row['variance_bias'])} / {_points(row['coverage'])}"
    return f"({text})" if not row["within_aim"] else text if row["meets_aim"] else f"**{text}**"


def _misses(rows: pd.DataFrame) -> str:
    aimed, lines = rows[rows["within_aim"] & rows["advised"]], []
    for name, cell in aimed.groupby("cell", sort=False):
        if len(missed := cell[~cell["meets_aim"]]):
            lines.append(
                (
                    f"`{str(name).removeprefix('grid/')}`",
                    f"{len(missed)} of {len(cell)}",
                    _range(missed["variance_bias"], lambda share: _signed(share, 1)),
                    _range(missed["coverage"], _points),
                    number((missed["bias"].abs() / np.sqrt(missed["variance"])).max(), decimals=2),
                    _warned(cell.iloc[0]),
                )
            )
    header = ("Cell", "Missed", "Variance bias (%)", "Coverage (%)", "Largest bias / s.d.", "Warnings")
    return _table(header, lines) if lines else "No estimate within the aim misses it."
