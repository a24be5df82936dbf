"""Calibration: distances, one solver, feasibility, and the weights of a sample."""
