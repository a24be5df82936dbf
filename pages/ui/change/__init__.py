"""The parts of the Change page."""
