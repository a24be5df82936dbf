"""The pages, in order."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PageInfo:
    title: str
    question: str


STEPS = {
    "data": PageInfo("Data", "What is in the file, how was it sampled, and who responded?"),
    "auxiliary": PageInfo("Auxiliary variables", "Which variables explain response and the answers?"),
    "imputation": PageInfo("Imputation", "How are missing items filled?"),
    "calibration": PageInfo("Calibration", "Which weights meet the totals?"),
    "weights": PageInfo("Weights", "Are any weights extreme, and at what cost?"),
    "bias": PageInfo("Bias", "How much bias was removed, and how much could remain?"),
    "variance": PageInfo("Variance", "The estimates, and where their variance comes from"),
    "export": PageInfo("Export", "Weights, data, a public-use file, the report and the project"),
}
PAGES = {
    "start": PageInfo("Start", "Open an example, a project or a file"),
    **STEPS,
    "tables": PageInfo("Tables", "The publication: each question by each background variable, fit to print"),
    "change": PageInfo("Change", "How has each estimate changed since the previous wave, and why?"),
    "imputed_file": PageInfo("Imputed file", "Valid intervals from a hot-deck file without flags"),
    "lab": PageInfo("Lab", "See bias and coverage happen"),
}


def page_file(name: str) -> str:
    return f"pages/{name}.py"


def page_title(name: str) -> str:
    return f"{list(STEPS).index(name) + 1} {STEPS[name].title}" if name in STEPS else PAGES[name].title
