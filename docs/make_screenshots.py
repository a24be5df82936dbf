"""Take the manual's screenshots anew: python -m docs.make_screenshots. Needs Chromium."""

import tempfile
from pathlib import Path

from calimp_core.simulation.examples import load_example
from tests.support.browser import Visitor, chromium, serve

FOLDER = Path(__file__).parent / "images"
# For each example: the picture's name, the page, and the tab if it is not the first.
PICTURES: dict[str, list[tuple[str, str, str | None]]] = {
    "Life and Health": [
        ("auxiliary", "Auxiliary variables", None),
        ("calibration", "Calibration", None),
        ("weights", "Weights", None),
        ("bias", "Bias", None),
    ],
    "Business survey": [
        ("imputation", "Imputation", None),
        ("variance", "Variance", None),
        ("export", "Export", "Report"),
    ],
}
HEIGHTS = {"calibration": 860, "weights": 830, "bias": 1030, "imputation": 910, "variance": 850, "export": 600}


def take(visitor: Visitor, name: str) -> None:
    visitor.page.set_viewport_size({"width": 1280, "height": HEIGHTS.get(name, 930)})
    visitor.page.mouse.move(0, 0)
    visitor.settle().screenshot(FOLDER / f"{name}.png", whole=False)


def upload_example(visitor: Visitor) -> None:
    """An example's two files, brought in as one's own, so that the guesses show."""
    example = load_example("life_and_health")
    names = {"Sample file": example.recipe.sample.file, "Totals file": str(example.recipe.calibration.totals)}
    visitor.visit().go("Data")
    with tempfile.TemporaryDirectory() as folder:
        for label, name in names.items():
            (path := Path(folder, name)).write_bytes(example.files[name])
            visitor.upload(label, path)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    with serve() as address, chromium() as browser:
        visitor = Visitor(browser, address)
        upload_example(visitor)
        take(visitor, "data")
        for example, pictures in PICTURES.items():
            visitor.open_example(example)
            for name, page, tab in pictures:
                visitor.go(page)
                take(visitor.tab(tab) if tab else visitor, name)


if __name__ == "__main__":
    main()
