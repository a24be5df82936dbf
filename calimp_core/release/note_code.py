"""The analyst's lines for R, Stata and Python. They hold only names that `public_file` has made or vetted."""

from collections.abc import Iterator
from dataclasses import dataclass

from calimp_core.release.public_file import STEM, PublicFile
from calimp_core.release.release import Release


@dataclass(frozen=True)
class _Request:
    """An estimate of `variable`, or of it divided by (/) or less (-) `other`, by `domain`, times `factor`."""

    variable: str
    domain: str | None
    factor: str | None
    operator: str = ""
    other: str = ""

    @property
    def title(self) -> str:
        what = f"{self.variable} {self.operator} {self.other}".strip()
        return f"{what} by {self.domain}" if self.domain else what


def _requests(release: Release, file: PublicFile) -> Iterator[_Request]:
    for level in file.levels[::-1]:
        for variable, factor in zip(file.variables, level.factors, strict=True):
            yield _Request(variable, level.domain, factor)
    own = file.levels[0]
    for operator in "/-" if release.is_joint else "":
        yield _Request(file.variables[1], own.domain, own.factors[0], operator, file.variables[0])


def r_lines(release: Release, file: PublicFile) -> str:
    design, form, weight = file.design, release.spec.domain_form, file.design["weight"]
    roles = {"stratum": "strata", "fpc": "fpc", "weight": "weights"}
    arguments = ", ".join(f"{argument} = ~{design[role]}" for role, argument in roles.items() if role in design)
    lines = ["library(survey)", f'data <- read.csv("{STEM}.csv", check.names = FALSE, encoding = "UTF-8")']
    lines += [f'names(data)[{position + 1}] <- "{name}"' for name, position in file.renamed.items()]
    lines.append(f"design <- svydesign(ids = ~{design.get('psu', 1)}, {arguments}, data = data)")
    lines.append("report <- function(fit, factor = 1) cbind(estimate = coef(fit), se = c(factor) * c(SE(fit)))")
    if form == "separate":
        lines.append(f"separate <- function(domain) svydesign(~1, strata = domain, weights = ~{weight}, data = data)")
    if form == "centred":
        lines += [
            "centred <- function(y, domain, factor = 1) {",
            f"  u <- data${weight} * y",
            "  variance <- tapply(u - mean(u), domain, function(e) length(e) / (length(e) - 1) * sum(e^2))",
            "  cbind(estimate = tapply(u, domain, sum), se = factor * sqrt(variance))",
            "}",
        ]
    entries = [f'  "{request.title}" = {_r_call(request, release)}' for request in _requests(release, file)]
    return "\n".join([*lines, "results <- list(", ",\n".join(entries), ")", "results"])


def _r_call(request: _Request, release: Release) -> str:
    variable, domain, form = request.variable, request.domain, release.spec.domain_form
    factor = f", tapply(data${request.factor}, data${domain}, max)" if domain else f", data${request.factor}[1]"
    factor = factor if request.factor else ""
    if domain and form == "centred":
        return f"centred(data${variable}, data${domain}{factor})"
    function, more = f"svy{release.spec.statistic}", ""
    if request.operator == "/":
        function, more = "svyratio", f", denominator = ~{request.other}"
    elif request.operator == "-":
        variable = f"I({variable} - {request.other})"
    if not domain:
        return f"report({function}(~{variable}, design = design{more}){factor})"
    design = f"separate(~{domain})" if form == "separate" else "design"
    return f"report(svyby(~{variable}, ~{domain}, {design}, {function}{more}){factor})"


def stata_lines(release: Release, file: PublicFile) -> str:
    design = file.design
    reading = 'varnames(1) case(preserve) asdouble bindquote(strict) encoding("utf-8") clear'
    lines = [f'import delimited using "{STEM}.csv", {reading}']
    if file.renamed:
        lines.append("unab columns : _all")
        lines += [f"rename `: word {position + 1} of `columns'' {name}" for name, position in file.renamed.items()]
    options = [
        f"{option}({design[role]})" for role, option in (("stratum", "strata"), ("fpc", "fpc")) if role in design
    ]
    options += ["singleunit(certainty)"] if "fpc" in design else []
    lines.append(f"svyset {design.get('psu', '_n')} [pweight = {design['weight']}], {' '.join(options)}".rstrip(", "))
    for request in _requests(release, file):
        lines += ["", f"* {request.title}", *_stata_commands(request, release, design["weight"])]
    return "\n".join(lines)


def _stata_commands(request: _Request, release: Release, weight: str) -> Iterator[str]:
    variable, domain, form = request.variable, request.domain, release.spec.domain_form
    if domain and form != "software":
        by = f", by({domain})"
        yield "tempvar u centre n squares estimate se"
        yield f"generate double `u' = {weight} * {variable}"
        yield f"egen double `centre' = mean(`u'){by if form == 'separate' else ''}"
        yield f"egen long `n' = count(`u'){by}"
        yield f"egen double `squares' = total((`u' - `centre')^2){by}"
        yield f"egen double `estimate' = total(`u'){by}"
        yield f"generate double `se' = {request.factor or 1} * sqrt(`n' / (`n' - 1) * `squares')"
        yield f"tabstat `estimate' `se'{by} nototal"
        return
    over = ", over(`group')" if domain else ""
    if domain:
        yield from ("tempvar group", f"encode {domain}, generate(`group')")
    if request.operator == "-":
        yield from ("tempvar difference", f"generate double `difference' = {variable} - {request.other}")
        variable = "`difference'"
    command, rest = ("ratio", f" / {request.other}") if request.operator == "/" else (release.spec.statistic, "")
    yield f"svy: {command} {variable}{rest}{over}"
    if request.factor:
        yield "* Take the estimate from the table above, and its standard error from the table below."
        yield from ("tempvar scaled", f"generate double `scaled' = {request.factor} * {variable}")
        yield f"svy: {command} `scaled'{rest}{over}"


def python_lines(release: Release, file: PublicFile) -> str:
    design, form = file.design, release.spec.domain_form
    column = {role: f'data["{name}"]' for role, name in design.items()}
    lines = [
        "import pandas as pd",
        "",
        f'data = pd.read_csv("{STEM}.csv", low_memory=False)',
    ]
    lines += [f'data["{name}"] = data.iloc[:, {position}]' for name, position in file.renamed.items()]
    lines += [
        "everyone = pd.Series(1, data.index)",
        f"stratum, psu = {column.get('stratum', 'everyone')}, {column.get('psu', 'data.index')}",
        f"correction = (1 - {column['fpc']}).groupby(stratum).max()" if "fpc" in design else "correction = 1",
        "",
        "def estimate(y, per=None, domain=everyone, factor=everyone):",
        "    rows = {}",
        "    for label in sorted(set(domain)):",
        "        inside = domain == label",
        f"        w = {column['weight']} * inside",
        "        size = 1 if per is None else (w * per).sum()",
        "        value = (w * y).sum() / size",
    ]
    if form == "software":
        lines += [
            "        u = w * y if per is None else w * (y - value * per) / size",
            "        totals = u.groupby([stratum, psu]).sum().groupby(level=0)",
            "        variance = (correction * totals.size() * totals.var()).sum()",
        ]
    else:
        centre = "u.mean()" if form == "separate" else f"({column['weight']} * y).mean()"
        lines += [
            "        u = (w * y)[inside]",
            f"        variance = len(u) / (len(u) - 1) * ((u - {centre}) ** 2).sum()",
        ]
    lines += [
        '        rows[label] = {"estimate": value, "se": factor[inside].max() * variance**0.5}',
        "    return pd.DataFrame(rows).T",
        "",
        "results = {",
        *(f'    "{request.title}": {_python_call(request, release)},' for request in _requests(release, file)),
        "}",
        "for title, table in results.items():",
        '    print(title, table, sep="\\n")',
    ]
    return "\n".join(lines)


def _python_call(request: _Request, release: Release) -> str:
    arguments = [f'data["{request.variable}"]' + (f' - data["{request.other}"]' if request.operator == "-" else "")]
    if request.operator == "/":
        arguments.append(f'per=data["{request.other}"]')
    elif release.spec.statistic == "mean":
        arguments.append("per=1")
    named = {"domain": request.domain, "factor": request.factor}
    arguments += [f'{key}=data["{name}"]' for key, name in named.items() if name]
    return f"estimate({', '.join(arguments)})"
