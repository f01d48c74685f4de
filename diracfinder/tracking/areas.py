"""Cuts the unit square of (u, v) into the areas between the boundaries."""

from typing import Any

import numpy as np

from diracfinder.arrays import Array, generic_points
from diracfinder.scales import SIMPLE_ERROR
from diracfinder.tracking.boundaries import ON_BOUNDARY, Curve

# A curve that stops this near another, at a singular point, is joined to it.
JOINED_WITHIN = 5e-3
# Each area is checked at this many further places, and at this many more for the whole square.
LEAST_CHECKS, CHECKS = 2, 16


def areas_between(curves: list[Curve]) -> list[Any]:
    """Shapely polygons, in order of their innermost points. Slivers between chords are left out."""
    import shapely

    lines = [shapely.LineString(curve.x[:, -2:]) for curve in curves]
    lines.append(shapely.box(0, 0, 1, 1).exterior)
    joints = []
    for index, curve in enumerate(curves):
        for end in map(shapely.Point, curve.loose_ends):
            for other in lines[:index] + lines[index + 1 :]:
                if 0 < end.distance(other) <= JOINED_WITHIN:
                    start, stop = np.array(shapely.shortest_line(end, other).coords)
                    joints.append(shapely.LineString([start, stop + (stop - start) / 100]))
    noded = shapely.union_all(lines + joints, grid_size=SIMPLE_ERROR)
    areas = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    wide = [area for area in areas if not area.buffer(-ON_BOUNDARY / 4).is_empty]
    return sorted(wide, key=lambda area: tuple(np.round(places_in(area)[0], 3)))


def places_in(area: Any) -> Array:
    """(places, 2): the innermost point of an area, then others spread over it."""
    import shapely

    circle = shapely.maximum_inscribed_circle(area, np.sqrt(area.area) / 100)
    # The very middle often has a symmetry that the rest lacks.
    centre = np.array(circle.coords[0]) + circle.length * np.array([0.031, 0.047])
    inner, wanted = (
        area.buffer(-min(circle.length / 3, 0.01)),
        LEAST_CHECKS + int(CHECKS * area.area),
    )
    low, high = np.reshape(area.bounds, (2, 2))
    trials = low + generic_points(100 * wanted, 2) * (high - low)
    return np.vstack([centre, trials[shapely.contains_xy(inner, *trials.T)][:wanted]])


def rings_of(area: Any) -> list[Array]:
    """The rim, then the holes."""
    return [np.array(ring.coords) for ring in (area.exterior, *area.interiors)]
