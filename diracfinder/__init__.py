"""Find, name and follow the points where the bands of a tight-binding model touch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from diracfinder.adapters.registry import register_adapter
from diracfinder.api import find, phases, track
from diracfinder.classification.records import (
    Certificate,
    Irrep,
    Junction,
    Manifold,
    Point,
    Symmetry,
)
from diracfinder.errors import InputError
from diracfinder.model import Model, interpolate, load
from diracfinder.results.hdf5 import read
from diracfinder.results.result import PhaseDiagram, Result, Track
from diracfinder.solvers.locate import Located, locate
from diracfinder.tracking.diagram_records import Boundary, Closing, Region
from diracfinder.tracking.track_records import Branch, Event, Interval, Transition, Valley
from diracfinder.version import __version__

if TYPE_CHECKING:
    from diracfinder import plot

__all__ = [
    "Boundary",
    "Branch",
    "Certificate",
    "Closing",
    "Event",
    "InputError",
    "Interval",
    "Irrep",
    "Junction",
    "Located",
    "Manifold",
    "Model",
    "PhaseDiagram",
    "Point",
    "Region",
    "Result",
    "Symmetry",
    "Track",
    "Transition",
    "Valley",
    "__version__",
    "find",
    "interpolate",
    "load",
    "locate",
    "phases",
    "plot",
    "read",
    "register_adapter",
    "track",
]


def __getattr__(name: str) -> Any:
    # Matplotlib takes longer to import than most searches take to run.
    if name == "plot":
        return import_module("diracfinder.plot")
    raise AttributeError(f"module 'diracfinder' has no attribute {name!r}")
