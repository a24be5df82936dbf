"""The tables of the validation page, as Markdown, from measured results."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.errors import InputError, counted
from calimp_core.report.numbers import NOT_AVAILABLE, number, percent
from calimp_core.simulation.validation import aims, published

PLACES = ("summary", "misses", "manual", "beaumont", "chen_shao", "multiple")
_SECTION = re.compile(r"(<!-- measured: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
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
    if not parts.isin(papers).all():
        rows = aims.judged(results)
        texts |= {"summary": _summary(rows), "misses": _misses(rows)}
        if lacking := sum(name.split("/")[0] not in papers for name in missing):
            texts["summary"] += f"\n\n**{counted(lacking, 'cell has', 'cells have')} not been run.**"
    for name, write in papers.items():
        if len(rows := results[parts == name]):
            texts[name] = f"{write(_Cells(rows))}\n\n{_runs(rows)}"
    return texts


def places(page: str) -> list[str]:
    """The names of the measured tables that a page holds."""
    return [match[2] for match in _SECTION.finditer(page) if match[2] in PLACES]


def filled(page: str, texts: Mapping[str, str]) -> str:
    """The page with each text between its `<!-- measured: name -->` and the next `<!-- end -->`. The rest stays."""
    if not places(page):
        marks = "<!-- measured: summary --> and <!-- end -->"
        raise InputError("The page has no place for a measured table.", f"Add lines such as {marks}.")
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


def _share(part: pd.Series) -> str:
    return f"{int(part.sum()):,} of {len(part):,} ({percent(part.mean(), 1)})" if len(part) else NOT_AVAILABLE


def _family_column(rows: pd.DataFrame) -> list[str]:
    aimed = rows[rows["within_aim"]]
    kept, judged = aimed[aimed["published_covers"]], aimed[aimed["nonresponse_bias"].notna()]
    close = judged["nonresponse_bias"].abs() <= aims.NONRESPONSE_AIM
    covering = aimed.groupby("cell").agg({"covers": "all", "share_warned": "first"}).query("covers")
    return [
        _share(aimed["covers"]),
        _share(aimed["published_covers"]),
        f"{_points(aimed['coverage'].min())}% ({_points(aimed['coverage_published'].min())}%)",
        f"{_signed(kept['length_ratio'].median() - 1, 1)}%",
        _share(close[judged["has_unit_nonresponse"]]),
        _share(close[~judged["has_unit_nonresponse"]]),
        percent(covering["share_warned"].mean()),
    ]


def _summary(rows: pd.DataFrame) -> str:
    families = dict(list(rows.groupby("family", sort=False)))
    measures = (
        "Default intervals that cover",
        "Published intervals that cover",
        "Lowest coverage (published)",
        "Median length, beside published intervals that cover",
        "Nonresponse part within 20%",
        "Imputation part within 20%, without unit nonresponse",
        "Runs with a warning, in cells that cover",
    )
    columns = map(_family_column, families.values())
    table = _table(["", *(str(name).capitalize() for name in families)], zip(measures, *columns, strict=True))
    small = counted(int((~rows["within_aim"]).sum()), "further estimate rests", "further estimates rest")
    return f"{table}\n\n{_runs(rows)} {small} on fewer than {aims.FEWEST_RESPONDENTS} respondents."


def _misses(rows: pd.DataFrame) -> str:
    lines = []
    for name, missed in rows[rows["within_aim"] & ~rows["covers"]].groupby("cell", sort=False):
        estimates = ", ".join(f"{aims.estimate_name(row)} {_points(row['coverage'])}" for _, row in missed.iterrows())
        lines.append((f"`{name}`", estimates, percent(missed["share_warned"].iloc[0])))
    return _table(("Cell", "Coverage (%)", "Runs with a warning"), lines) if lines else "No estimate misses the aim."
