"""The recipe's statistics on a hot-deck file without flags, naive and corrected."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calimp_core.errors import Finding, InputError, listing
from calimp_core.estimation.domains import complete_domains
from calimp_core.estimation.intervals import critical_value, standard_error
from calimp_core.estimation.linearised import product
from calimp_core.estimation.statistics import Statistic, statistic_of
from calimp_core.estimation.study_values import StudyValues
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Vector, divide, representatives
from calimp_core.recipe.defaults import VarianceOptions
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.release.flag_free import HotDeck, Inference, corrected_variance, flag_free_quantile, symmetric
from calimp_core.release.hot_deck_file import HotDeckFile, Item

ASSUMED_RATES = np.linspace(0.3, 1.0, 15)
_LOWEST_RATE = 0.05


@dataclass(frozen=True, eq=False)
class _Term:
    """One total in a statistic: its values, the imputed item among its variables, and the derivative by domain."""

    values: Vector
    item: str | None
    slopes: Vector


class FlagFreeStatistic:
    """One output of an estimate, such as the share of one category, in the population and each domain."""

    def __init__(self, file: HotDeckFile, statistic: Statistic, options: VarianceOptions) -> None:
        self.file, self.statistic, self.options = file, statistic, options
        self.spec, self.name, table = statistic.spec, statistic.name, file.table
        self.domains, self._columns = complete_domains(table, statistic.spec), statistic.columns(table)
        linear = statistic.linearise(Completed(table), file.design.weights, self.domains)
        self.estimates = linear.estimates
        self.terms = [_Term(product(of, table.rows), self._imputed_item(of), slopes) for of, slopes in linear.terms]
        self.items = {term.item: file.items[term.item] for term in self.terms if term.item}

    def _imputed_item(self, factors: Sequence[StudyValues]) -> str | None:
        """A hot deck keeps an item's distribution within its classes, but not its relation to anything else."""
        file, table = self.file, self.file.table
        by, names = set(self._columns.domains), {factor.name for factor in factors}
        observed = {*file.strata, *(name for item in file.items.values() for name in item.classes.names)}
        imputed = sorted(name for name in names | by if name in file.items and file.items[name].is_imputed)
        if by.intersection(imputed):
            raise InputError(
                f'The domains of "{self.name}" use an imputed item.', "Estimate the proportions of its categories."
            )
        for other in sorted((names | by) - set(imputed[:1])) if imputed else ():
            classes, codes = file.items[imputed[0]].classes, table.categories(other).codes
            if (codes != codes[representatives(classes.codes, classes.count)][classes.codes]).any():
                raise InputError(
                    f'An estimate splits "{imputed[0]}" by "{other}", which cuts across its imputation classes. '
                    "Donors then come from outside the domain, and no correction of the variance mends that bias.",
                    f'Use domains made of whole classes. If the file was imputed within "{other}", add it to them.',
                    code="domain_across_classes",
                )
        if unknown := sorted(names - observed - set(file.items)):
            raise InputError(
                f'"{self.name}" uses "{unknown[0]}", whose response rate is not given.',
                "Add it to the items, with the rate 1 if nothing was imputed.",
            )
        return imputed[0] if imputed else None

    def inference(self, domain: int, items: Mapping[str, Item]) -> Inference:
        """With the imputation that `items` describe; an item that is left out counts as observed."""
        design, inside = self.file.design, self.domains.inside(domain)
        freedom = design.degrees_of_freedom(inside) if self.options.interval != "normal" else np.array([np.inf])
        critical = float(critical_value(self.options.level, freedom)[0])
        if (probability := self.statistic.probability) is not None:
            (name,) = self._columns.study
            deck = items[name].deck if name in items else HotDeck.of(len(inside), 1.0)
            return flag_free_quantile(self.file.table.numbers(name), design, deck, probability, critical, inside)
        if not np.isfinite(self.estimates[domain]):
            return Inference(np.nan, np.nan, np.nan, np.nan)
        linearised = {item: np.zeros(len(inside)) for item in (None, *items)}
        for term in self.terms:
            linearised[term.item if term.item in items else None] += term.slopes[domain] * term.values * inside
        imputed = [(linearised[name], item.deck) for name, item in items.items()]
        return symmetric(float(self.estimates[domain]), corrected_variance(design, imputed, linearised[None]), critical)

    def to_frame(self) -> pd.DataFrame:
        """Corrected and naive side by side. For a quantile, `se` is from eq. 4.7 and `se_density` from eq. 4.8."""
        frame = pd.DataFrame({"name": self.name, "domain": self.domains.labels, "statistic": self.spec.statistic})
        for suffix, items in (("", self.items), ("_naive", {})):
            found = pd.DataFrame([self.inference(domain, items) for domain in range(self.domains.count)])
            frame["estimate"] = found["estimate"]
            frame[f"se{suffix}"] = standard_error(found["variance"].to_numpy())
            frame[f"ci_low{suffix}"], frame[f"ci_high{suffix}"] = found["low"], found["high"]
            frame[f"variance{suffix}"] = found["variance"]
            frame[f"se_density{suffix}"] = standard_error(found["density_variance"].to_numpy())
        return frame.assign(se_ratio=divide(frame["se"].to_numpy(), frame["se_naive"].to_numpy()))

    def sensitivity(self, domain: int = 0) -> pd.DataFrame:
        """The interval under other response rates. Every class's nonresponse is scaled by the same factor."""
        weights = self.file.design.weights * self.domains.inside(domain)
        shares = {name: np.bincount(item.classes.codes, weights) / weights.sum() for name, item in self.items.items()}
        given = float(np.mean([shares[name] @ item.rates for name, item in self.items.items()])) if shares else 1.0
        rows = []
        for rate in sorted({given, *(r for r in ASSUMED_RATES if abs(r - given) > 1e-9)}) if shares else ():
            assumed = {}
            for name, item in self.items.items():
                missing = (1 - item.rates) / (1 - given) if given < 1 - 1e-9 else 1.0
                assumed[name] = replace(item, rates=np.where(shares[name] > 0, 1 - (1 - rate) * missing, 1.0))
            if rate == given or min(item.rates.min() for item in assumed.values()) >= _LOWEST_RATE:
                found = self.inference(domain, assumed)
                se = float(standard_error(np.array(found.variance)))
                rows.append((rate, rate == given, found.estimate, se, found.low, found.high))
        frame = pd.DataFrame(rows, columns=["response_rate", "given", "estimate", "se", "ci_low", "ci_high"])
        frame.insert(0, "name", self.name)
        frame.insert(1, "domain", self.domains.labels[domain])
        return frame


def flag_free_statistics(file: HotDeckFile, spec: EstimateSpec, options: VarianceOptions) -> list[FlagFreeStatistic]:
    if not (statistic := statistic_of(spec)).serves_flag_free:
        problem = f"A file without flags gives no variance for the {statistic.in_words(spec.title)}."
        raise InputError(problem, "Estimate a total, a mean, a proportion or a quantile.")
    outputs = statistic.outputs(Completed(file.table), np.ones(file.table.rows, dtype=bool))
    if spec.compensation is not None:
        raise InputError(f'"{spec.title}" has a compensation, which a file without flags does not use.', "Remove it.")
    if spec.compare:
        problem = f'The domains of "{spec.title}" cannot be compared in a file without flags.'
        raise InputError(problem, "Write each difference as an expression.")
    return [FlagFreeStatistic(file, output, options) for output in outputs]


def cautions(frame: pd.DataFrame, is_quantile: bool) -> Iterator[Finding]:
    """About the rows of one statistic."""
    negative, undefined = frame["variance"] < 0, frame["estimate"].isna()
    checks = [
        ("no_estimate", undefined, "has no estimate for {}: a denominator is zero.", ""),
        (
            "negative_variance",
            negative,
            "has a negative corrected variance for {}, and so no interval.",
            "That can happen with few first-stage units or a low response rate. Use larger domains.",
        ),
        (
            "no_interval",
            ~negative & ~undefined & frame["variance"].isna(),
            "has no interval for {}: the quantile lies too far out, or the corrected variance is negative.",
            "Use a quantile nearer the middle, or larger domains.",
        ),
        (
            "tied_quantile",
            frame[["ci_low", "ci_high"]].eq(frame["estimate"], axis=0).any(axis=1) & is_quantile,
            "has a limit equal to its estimate for {}, as many values are tied there.",
            "Its interval and standard errors need a smooth distribution. Estimate the share below a value instead.",
        ),
    ]
    for code, where, message, remedy in checks:
        if where.any():
            places = listing([domain or "the whole population" for domain in frame["domain"][where]])
            yield Finding(code, "variance", f'"{frame["name"].iloc[0]}" {message.format(places)}', remedy)
