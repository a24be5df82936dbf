"""Example surveys and Monte Carlo studies."""
