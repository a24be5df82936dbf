"""The dashboard: `streamlit run app.py`."""

from pages.ui.shell.frame import navigate

navigate()
