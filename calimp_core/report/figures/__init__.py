"""Plotly figures, shared by the pages and the report. They take summaries, never unit records."""
