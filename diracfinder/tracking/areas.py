"""Cuts the unit square of (u, v) into the areas between the boundaries."""

import math
from typing import Any

import numpy as np

from diracfinder.arrays import Array, generic_points
from diracfinder.scales import RESOLUTION, SIMPLE_ERROR
from diracfinder.solvers.continuation import END_STEP
from diracfinder.tracking.boundaries import Curve

# A curve that stops this near another, at a singular point, is joined to it.
JOINED_WITHIN = 5e-3
# Each area is checked at this many further places, and at this many more for the whole square.
LEAST_CHECKS, CHECKS = 2, 16


def areas_between(curves: list[Curve]) -> list[Any]:
    """Shapely polygons, in order of their innermost points. Slivers between chords are left out."""
    import shapely

    curves = [curve for curve in curves if len(curve.x) > 1]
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
    wide = [area for area in areas if not area.buffer(-END_STEP / 4).is_empty]
    return sorted(wide, key=lambda area: tuple(np.round(places_in(area)[0], 3)))


def places_in(area: Any, density: float = 1.0) -> Array:
    """(places, 2): the innermost point of an area, then others spread over it."""
    import shapely

    circle = shapely.maximum_inscribed_circle(area, np.sqrt(area.area) / 100)
    # The very middle often has a symmetry that the rest lacks.
    centre = np.array(circle.coords[0]) + circle.length * np.array([0.031, 0.047])
    inner, wanted = (
        area.buffer(-min(circle.length / 3, 0.01)),
        math.ceil(density * (LEAST_CHECKS + CHECKS * area.area)),
    )
    low, high = np.reshape(area.bounds, (2, 2))
    trials = low + generic_points(100 * wanted, 2) * (high - low)
    return np.vstack([centre, trials[shapely.contains_xy(inner, *trials.T)][:wanted]])


def rings_of(area: Any) -> list[Array]:
    """The rim, then the holes."""
    return [np.array(ring.coords) for ring in (area.exterior, *area.interiors)]


def known_parts(
    area: Any, places: Array, kinds: list[int]
) -> tuple[list[tuple[Any, int]], list[Any]]:
    """Cuts up an area in which the searches at these places are of several kinds.

    A boundary runs through the Voronoi cells that have one of another kind beside them, and may
    bulge into the next. Returns the other parts, each with the index of its place, and these.
    """
    import shapely

    cells = shapely.voronoi_polygons(
        shapely.multipoints(places), extend_to=area.buffer(1), ordered=True
    )
    cells = shapely.intersection(shapely.get_parts(cells), area)
    differs = np.not_equal.outer(kinds, kinds)
    beside = shapely.dwithin(cells[:, None], cells, RESOLUTION)
    is_known = ~beside[:, (beside & differs).any(axis=1)].any(axis=1)

    def parts(chosen: Array) -> list[Any]:
        union = shapely.get_parts(shapely.union_all(cells[chosen], grid_size=SIMPLE_ERROR))
        return [part for part in union if part.area > RESOLUTION**2]

    known = [(part, shapely.contains_xy(part, *places.T)) for part in parts(is_known)]
    unknown = parts(~is_known) + [part for part, inside in known if not inside.any()]
    return [(part, int(inside.argmax())) for part, inside in known if inside.any()], unknown
