"""Figures at journal size. Each takes a result and an optional `ax`, and returns the axes.

`columns` is 1 (8.6 cm) or 2 (17.8 cm), and applies when no `ax` is given.
"""

from diracfinder.plot.band_structure import bands
from diracfinder.plot.branch_paths import trajectories
from diracfinder.plot.canvas import save
from diracfinder.plot.diagram import phases
from diracfinder.plot.local import cone, convergence
from diracfinder.plot.mergings import merging
from diracfinder.plot.page import report
from diracfinder.plot.zone_maps import gap_map, zone

__all__ = [
    "bands",
    "cone",
    "convergence",
    "gap_map",
    "merging",
    "phases",
    "report",
    "save",
    "trajectories",
    "zone",
]
