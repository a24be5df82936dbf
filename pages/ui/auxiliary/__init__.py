"""The parts of the Auxiliary variables page."""
