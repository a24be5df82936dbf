"""Settings of the libraries that make a command quicker. They are for a process of its own."""

import os
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec


def rest_idle_threads() -> None:
    """OpenBLAS's threads would keep a core busy while they wait for work. It reads this when NumPy is imported."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")


def skip_pydantic_plugins() -> None:
    """It would read the list of entry points of every installed package."""
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")


def defer_numpy_tools() -> None:
    """SciPy asks NumPy for all its names, and so imports its tools for Fortran and for tests. They can wait."""
    import numpy

    for name in ("f2py", "testing"):
        if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[spec.name] = vars(numpy)[name] = module_from_spec(spec)
            spec.loader.exec_module(module)
