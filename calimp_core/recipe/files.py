"""The recipe's [[file]] and [answers] tables: how input files are read."""

from calimp_core.recipe.base import Spec


class FileSpec(Spec):
    """How one file is read, where detection is not enough."""

    name: str


class AnswersSpec(Spec):
    """A second file with the answers, joined to the sample by identifier."""

    file: str
