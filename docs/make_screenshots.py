"""Take the manual's screenshots anew: python -m docs.make_screenshots. Needs Chromium."""

from pathlib import Path

from tests.support.browser import Visitor, chromium, serve

FOLDER = Path(__file__).parent / "images"
# The picture's name, the example, and the page.
PICTURES = [
    ("data", "Life and Health", "Data"),
    ("auxiliary", "Life and Health", "Auxiliary variables"),
    ("calibration", "Life and Health", "Calibration"),
    ("weights", "Life and Health", "Weights"),
    ("bias", "Life and Health", "Bias"),
    ("imputation", "Business survey", "Imputation"),
    ("variance", "Business survey", "Variance"),
    ("export", "Business survey", "Export"),
]


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    with serve() as address, chromium() as browser:
        visitor, opened = Visitor(browser, address, height=900), ""
        for name, example, page in PICTURES:
            if example != opened:
                visitor.open_example(opened := example)
            visitor.go(page).screenshot(FOLDER / f"{name}.png", whole=False)


if __name__ == "__main__":
    main()
