"""The tables of the validation page, as Markdown, from measured results."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.errors import InputError, counted
from calimp_core.report.numbers import NOT_AVAILABLE, number, percent
from calimp_core.simulation.validation import grid, published

_SECTION = re.compile(r"(<!-- measured: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_NOT_RUN = "Not run yet."
_PAIRS = "Each entry is the measured figure, with the published one in brackets."


class _Cells:
    """Rows of results by cell and statistic. A cell that was not run reads as NaN."""

    def __init__(self, results: pd.DataFrame) -> None:
        self._rows = {(row["cell"], row["statistic"]): row for _, row in results.iterrows()}
        self._blank = pd.Series(np.nan, results.columns)

    def __call__(self, cell: str, statistic: str = "total") -> Any:
        return self._rows.get((cell, statistic), self._blank)


def sections(results: pd.DataFrame, missing: Sequence[str] = ()) -> dict[str, str]:
    """Markdown by the name of its place on the page. `missing` lists the cells without a result."""
    papers = {"manual": _manual, "beaumont": _beaumont, "chen_shao": _chen_shao, "multiple": _multiple}
    of_grid = {"summary": _summary, "grid": _grid, "misses": _misses}
    texts = dict.fromkeys([*of_grid, *papers], _NOT_RUN)
    parts = results["block"].str.split("/").str[0] if len(results) else pd.Series([])
    for name, write in papers.items():
        if len(rows := results[parts == name]):
            texts[name] = f"{write(_Cells(rows))}\n\n{_runs(rows)}"
    if (parts == "grid").any():
        texts |= {name: write(grid.judged(results)) for name, write in of_grid.items()}
    if missing:
        texts["summary"] += f"\n\n**{counted(len(missing), 'cell has', 'cells have')} not been run.**"
    return texts


def filled(page: str, texts: Mapping[str, str]) -> str:
    """The page with each text between its `<!-- measured: name -->` and the next `<!-- end -->`."""
    if absent := [name for name in texts if name not in {match[2] for match in _SECTION.finditer(page)}]:
        marks = f"<!-- measured: {absent[0]} --> and <!-- end -->"
        raise InputError(f'The page has no place for the table "{absent[0]}".', f"Add the lines {marks}.")
    return _SECTION.sub(lambda m: f"{m[1]}{texts[m[2]]}\n{m[3]}" if m[2] in texts else m[0], page)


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
    header = ("Estimator", "The manual says", "Respondents", "Bias", "Bias by (10.2.1)", "Too low", "Coverage")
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
    header = ("Response", "Variance", "Bias (%)", "Spread of the estimator", "Normal coverage (%)", "t coverage (%)")
    parts = [_PAIRS]
    for statistic, title, table in (
        ("mean", "Table 2, the mean:", published.CHEN_SHAO_MEAN),
        ("median", "Table 3, the median:", published.CHEN_SHAO_MEDIAN),
    ):
        rows = []
        for rate, printed in table.items():
            normal, t = (cells(f"chen_shao/{rate}/{name}", statistic) for name in ("normal", "t"))
            spread = np.hypot(normal["sd_var_total"], normal["mean_var_total"] - normal["variance"])
            shares = (100 * normal["coverage"], 100 * t["coverage"])
            measured = (normal["variance"], 100 * normal["variance_bias"], spread, *shares)
            rows.append((f"{rate}%", *map(_beside, measured, printed, (4, 1, 4, 1, 1))))
        parts += [title, _table(header, rows)]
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


def _summary(rows: pd.DataFrame) -> str:
    lines = []
    for (population, design), part in rows.groupby(["population", "design"], sort=False):
        aimed = part[part["within_aim"]]
        ranges = (_range(aimed["variance_bias"], _signed), _range(aimed["coverage"], _points))
        lines.append((population, design, len(aimed), int(aimed["meets_aim"].sum()), *ranges, len(part) - len(aimed)))
    header = ("Population", "Design", "Within the aim", "Meeting it", "Variance bias (%)", "Coverage (%)", "Outside it")
    aimed = rows[rows["within_aim"]]
    verdict = f"**{aimed['meets_aim'].sum():,} of the {len(aimed):,} estimates within the aim meet it.**"
    return f"{verdict} {_runs(rows)}\n\n{_table(header, lines)}"


def _range(values: pd.Series, write: Any) -> str:
    return f"{write(values.min())} to {write(values.max())}" if len(values) else NOT_AVAILABLE


def _estimate(row: Any) -> str:
    return f"{row['statistic']}, {row['domain'].removeprefix('domain=') or 'all'}"


def _grid(rows: pd.DataFrame) -> str:
    parts = []
    for (population, design, rate), part in rows.groupby(["population", "design", "rate"], sort=False):
        entries = part.assign(estimate=part.apply(_estimate, axis=1), entry=part.apply(_entry, axis=1))
        table = entries.pivot_table("entry", "treatment", "estimate", aggfunc="first", sort=False)
        parts.append(f"### {str(population).capitalize()}, {design} design, {rate}% response")
        parts.append(_table(["Treatment", *table.columns], table.itertuples()))
    return "\n\n".join(parts)


def _entry(row: Any) -> str:
    text = f"{_signed(row['variance_bias'])} / {_points(row['coverage'])}"
    return f"({text})" if not row["within_aim"] else text if row["meets_aim"] else f"**{text}**"


def _misses(rows: pd.DataFrame) -> str:
    lines = [
        (
            f"`{row['cell'].removeprefix('grid/')}`",
            _estimate(row),
            number(row["respondents"], decimals=0),
            f"{_signed(row['variance_bias'], 1)} ± {_points(row['variance_bias_mc_error'])}",
            f"{_points(row['coverage'])} ± {_points(row['coverage_mc_error'])}",
            number(row["bias"] / np.sqrt(row["variance"]), decimals=2),
            ", ".join(f"`{code}`" for code in row["warnings"].split()) or NOT_AVAILABLE,
        )
        for _, row in rows[rows["within_aim"] & ~rows["meets_aim"]].iterrows()
    ]
    header = ("Cell", "Estimate", "Respondents", "Variance bias (%)", "Coverage (%)", "Bias / s.d.", "Usual warnings")
    return _table(header, lines) if lines else "No estimate within the aim misses it."
