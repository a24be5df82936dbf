"""Statistics, domains and the variance split."""
