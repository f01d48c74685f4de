"""The physicist's name for a touching."""

from diracfinder.arrays import Array

# A tilt this near 1 is the critical cone, with a flat direction: type III.
CRITICAL_TILT = 1e-6
# Of four bands, the middle two make no cone if they part this much more slowly than the outer two.
FLAT_MIDDLE = 1e-3

_FOLD = {3: "threefold", 4: "fourfold", 6: "sixfold", 8: "eightfold"}
_ORDER = {2: "quadratic", 3: "cubic", 4: "quartic"}
_MULTIPLE = {2: "double", 3: "triple", 4: "quadruple"}


def cone_label(dimension: int, slopes: Array, charge: int | None, tilt: float) -> str:
    """For a point from which the bands part linearly, with these ascending slopes along a line."""
    multiplicity = len(slopes)
    two_cones = multiplicity == 4 and slopes[2] - slopes[1] > FLAT_MIDDLE * (slopes[3] - slopes[0])
    if multiplicity == 2:
        name = "Weyl point" if dimension == 3 else "Dirac point"
    elif two_cones and dimension == 3 and charge == 0:
        name = "Dirac point"
    elif two_cones and dimension < 3:
        name = "fourfold Dirac point"
    else:
        return f"{_fold(multiplicity)} point"
    if abs(tilt - 1) <= CRITICAL_TILT:
        return f"type-III {name}"
    return f"type-II {name}" if tilt > 1 else name


def degenerate_label(
    orders: tuple[int, ...], multiplicity: int, charge: int | None, winding: int | None
) -> str:
    """For a point whose gap opens with these powers, ascending, along its principal axes."""
    size, low, high = abs(charge or 0), orders[0], orders[-1]
    # A term of even order carries no charge, so there a higher one takes over in some directions.
    if multiplicity == 2 and size > 1 and (low == 1 or low % 2 == 0):
        return f"{_MULTIPLE.get(size, f'order-{size}')} Weyl point"
    if low == high > 1:
        name = f"{order_name(high)} band touching"
    elif (low, high) == (1, 2) and 0 in (charge, winding):
        name = "semi-Dirac point"
    else:
        name = "degenerate touching"
    return name if multiplicity == 2 else f"{_fold(multiplicity)} {name}"


def merged_label(charge: int) -> str:
    """For where two Weyl points of this charge, and its opposite, merge.

    Their mass is quadratic there, but the terms that wind are of the order of the charge.
    """
    multiple = _MULTIPLE.get(abs(charge), f"order-{abs(charge)}")
    return f"{order_name(abs(charge))} touching of {multiple} Weyl points"


def order_name(order: int) -> str:
    """For a gap that opens with this power."""
    return _ORDER.get(order, f"order-{order}")


def line_label(orders: tuple[int, int]) -> str:
    """For a line across which the gap opens with this least and this greatest power."""
    if orders[1] == 1:
        return "nodal line"
    return "semi-Dirac nodal line" if orders == (1, 2) else f"{order_name(orders[1])} nodal line"


def junction_label(multiplicity: int, on_lines: int, linear: bool) -> str:
    """For a junction of this many bands, of which `on_lines` meet along its narrowest line."""
    if multiplicity == on_lines:
        return "line crossing"
    return "triple point" if multiplicity == 3 and linear else f"{_fold(multiplicity)} junction"


def manifold_label(dimension: int, zone_dimension: int) -> str:
    """For a touching that is no point."""
    if dimension == zone_dimension:
        return "region of coinciding bands"
    return "nodal line" if dimension == 1 else "nodal surface"


def _fold(multiplicity: int) -> str:
    return _FOLD.get(multiplicity, f"{multiplicity}-fold")
