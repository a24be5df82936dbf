from pages.ui.model_picker import model_picker
from pages.ui.navigation import page

page("auxiliary", model_picker)
