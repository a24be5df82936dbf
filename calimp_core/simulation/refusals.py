"""A refusal of a simulated sample, with a remedy that a study offers. A survey's remedy would mend one sample only."""

from calimp_core.errors import InputError, joined, say, setting

_REMEDIES = {
    "no_column": say("Choose a population that has it", setting("population"), "."),
    "empty_category": "Draw a larger sample, or calibrate without that variable.",
    "unreached": "Draw a larger sample, or impute using other variables.",
    "gaps": say("Impute it in the recipe, or let everybody answer", setting("item_response"), "."),
    "domain_across_classes": say(
        "Impute within the domains, or choose another interval", setting("treatment.inference"), "."
    ),
}


def refusal_in_study(error: InputError) -> str:
    return joined(" ", [error.problem, _REMEDIES.get(error.code, error.remedy)])
