"""One visitor's study in the Lab, which stands apart from the recipe."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

from calimp_core.analysis.cache import Cache
from calimp_core.errors import InputError
from calimp_core.files.source import MemorySource
from calimp_core.files.table import Table
from calimp_core.simulation.engine import Simulation
from calimp_core.simulation.lessons import LESSONS
from calimp_core.simulation.populations import load_population
from calimp_core.simulation.reopening import setup_of
from calimp_core.simulation.setup import Choice, Setup
from calimp_core.simulation.study import PopulationSpec, Study, StudyTreatment
from calimp_core.simulation.treatments import treatment_of
from pages.ui.bound import Binding
from pages.ui.history import Piece
from pages.ui.state import Workspace, without


@dataclass
class Lab:
    """`simulation` holds the runs of the study that was last started, and `source` an uploaded population.

    `pictured` is the last simulation whose first picture has been sent. `refused` is a study that could not start,
    and why: the reason stays in sight while the visitor looks for the choice to change.
    `pictures` are the last two charts.
    """

    setup: Setup = LESSONS["expansion"].setup
    source: MemorySource = field(default_factory=MemorySource)
    cache: Cache = field(default_factory=Cache)
    simulation: Simulation | None = None
    running: bool = False
    pictured: Simulation | None = None
    pictures: dict[int, Any] = field(default_factory=dict)
    refused: tuple[Study, InputError] | None = None

    def __copy__(self) -> "Lab":
        """A duplicated tab makes its own runs."""
        return replace(self, simulation=copy.copy(self.simulation), pictures={})

    def piece(self) -> Piece:
        return Piece(None if self.setup is Lab.setup else self.setup, dict(self.source.contents))

    def restore(self, piece: Piece) -> None:
        if piece != self.piece():
            self.setup = piece.choices if isinstance(piece.choices, Setup) else Lab.setup
            self.running, self.refused = False, None
            if piece.files != self.source.contents:
                self.source, self.simulation = MemorySource(piece.files), None

    @property
    def busy(self) -> bool:
        return self.running and self.simulation is not None and not self.simulation.finished

    @property
    def lesson(self) -> str | None:
        """The lesson whose text still describes the study."""
        setup = self.setup
        return next(
            (key for key, it in LESSONS.items() if it.setup.but(runs=setup.runs, seed=setup.seed) == setup), None
        )

    @property
    def population(self) -> Table:
        return self.cache.call(load_population, self.setup.coded_population, self.source)

    def study(self, work: Workspace) -> Study:
        def from_recipe(name: str) -> StudyTreatment:
            return treatment_of(work.analysis(), name)

        return self.setup.study(self.population, from_recipe if work.has_sample else None)

    def move_to(self, spec: PopulationSpec, source: MemorySource | None = None) -> None:
        """Start afresh on another population. One that cannot be read changes nothing."""
        source = source or self.source
        self.setup = self.setup.moved_to(spec, self.cache.call(load_population, spec, source))
        self.source, self.simulation, self.running, self.refused = source, None, False, None

    def open_study(self, study: Study, source: MemorySource) -> None:
        """One that the form cannot show changes nothing."""
        self.setup = setup_of(study, load_population(study.population, source, study.design))
        self.source, self.simulation, self.running, self.refused = source, None, False, None

    def copy_survey(self, work: Workspace) -> None:
        """Imitate the open survey; an example brings its own population."""
        spec = PopulationSpec(built_in=work.example) if work.is_example else self.setup.population
        population = self.cache.call(load_population, spec, self.source)
        setup = self.setup if spec == self.setup.population else self.setup.moved_to(spec, population)
        self.setup, self.running = setup.like_survey(work.analysis(), population), False

    def set(self, path: str, value: Any) -> None:
        part, _, rest = path.partition(".")
        # A treatment's control can be used just after the treatment has gone.
        if not (part == "treatments" and rest and int(rest.partition(".")[0]) >= len(self.setup.treatments)):
            self.setup, self.running = self.setup.with_value(path, value), False

    def remove(self, treatment: Choice) -> None:
        self.set("treatments", without(self.setup.treatments, treatment))

    def at(self, path: str) -> Binding:
        """A dotted path of the setup, for a widget."""
        value: Any = self.setup
        for key in path.split("."):
            value = value[int(key)] if key.isdigit() else getattr(value, key)
        return Binding(f"lab.{path}", value, lambda new: self.set(path, new))


def lab_of(work: Workspace) -> Lab:
    return work.lab
