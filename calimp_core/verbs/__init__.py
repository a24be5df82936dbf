"""The front door from Python: verbs that build a recipe, and results that print well."""
