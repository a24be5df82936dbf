"""The parts of the Imputed file page."""
