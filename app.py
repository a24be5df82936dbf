"""The dashboard: `streamlit run app.py`."""

from pages.ui.frame import navigate

navigate()
