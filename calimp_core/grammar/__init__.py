"""The small languages of a recipe: conditions on units, and expressions in totals. No text is ever run as code."""
