"""A synthetic survey in which every name and label would be markup or a formula, if it were not kept as text."""

from calimp_core import Analysis
from tests.support.surveys import small_survey, small_totals

# Whatever these would load or link to is on the page's own server, and has "decoy" in its address.
HTML = "</script><img src=decoy.png><a href='decoy'>h</a>"
MARKDOWN = "![m](decoy.png) [m](decoy) **decoy**"
FORMULA = "=SUM(1,2)"
SEX, REGION, Y = f"{FORMULA} [s](decoy)", "<a href='decoy'>r</a> ![r](decoy.png)", "<b>decoy</b> [y](decoy)"
FILE = "![f](decoy.png) <img src=decoy.png>.csv"


def marked_up_analysis():
    frame = small_survey(rows=150, item_response=0.8)
    totals = small_totals(frame)
    labels = {"female": HTML, "male": MARKDOWN, "east": FORMULA, "north": HTML, "west": MARKDOWN}
    labels |= {"a": HTML, "b": MARKDOWN, "no": MARKDOWN}
    names = {"sex": SEX, "region": REGION, "y": Y}
    frame.insert(0, "id", [f"{MARKDOWN} {HTML} {row}" for row in range(len(frame))])
    files = {
        name: table.replace(labels).rename(columns=names).to_csv(index=False).encode()
        for name, table in {FILE: frame, "totals.csv": totals, f"hot {FILE}": frame.dropna()}.items()
    }
    sample = {"file": FILE, "identifier": "id", "weight": "d", "strata": ["stratum"], "response": "status"}
    recipe = {
        "sample": sample | {"respondent": ["yes", HTML]},
        "calibration": {"model": f"`{SEX}` + x", "totals": "totals.csv"},
        "alternative": [{"name": f"{MARKDOWN} {HTML}", "calibration": {"sample_model": f"`{REGION}`"}}],
        "imputation": [{"variable": Y, "groups": [REGION], "methods": [{"method": "ratio", "using": ["z"]}]}],
        "estimate": [
            {"name": f"{FORMULA} {MARKDOWN} {HTML}", "variable": Y, "by": [REGION]},
            {"statistic": "proportion", "variable": REGION, "by": [SEX]},
        ],
        "replicates": {"count": 10, "workers": 1},
        "release": {"variables": [Y], "publish_factors": True},
        "imputed_file": {
            "sample": {"file": f"hot {FILE}", "weight": "d"},
            "item": [{"variable": Y, "classes": [SEX], "response_rate": 0.8}],
            "estimate": [{"variable": Y, "by": [SEX]}],
        },
    }
    return Analysis(recipe, files)
