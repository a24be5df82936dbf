"""The parts of the Variance page."""
