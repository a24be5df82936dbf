from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    return Outputs()
