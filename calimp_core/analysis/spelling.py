"""The names and categories that a recipe spells otherwise than the sample does."""

from calimp_core.analysis.mentions import mentions
from calimp_core.errors import Finding, cells_text, listing, say
from calimp_core.files.table import Table
from calimp_core.recipe import Recipe


def loose_matches(recipe: Recipe, table: Table) -> list[Finding]:
    matches = []
    for mention in mentions(recipe):
        column = table.find(mention.column)
        if column is None:
            continue
        if column != mention.column:
            matches.append(f'column "{mention.column}" as "{column}"')
        for label in mention.categories:
            categories = table.categories(column)
            if (code := categories.find(label)) is not None and categories.labels[code] != label:
                matches.append(say(cells_text([label]), " as ", cells_text([categories.labels[code]])))
    message = f"Matched from the recipe to the sample despite their spelling: {listing([*dict.fromkeys(matches)], 12)}."
    return [Finding("loose_match", "data", message, severity="note")] if matches else []
