"""Figures of single points: the bands round one, and the iterates that led to them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from diracfinder.arrays import EPSILON, Array, length
from diracfinder.classification.records import Point
from diracfinder.classification.velocities import half_spread, principal_axes
from diracfinder.errors import InputError, quoted
from diracfinder.plot import canvas
from diracfinder.plot.geometry import DrawnBands, View
from diracfinder.results.result import Result, chosen
from diracfinder.results.sentences import LINE
from diracfinder.solvers.locate import Located
from diracfinder.solvers.target import Cluster

# The cone reaches this share of the zone's shortest vector, or of the way to its neighbour.
OF_ZONE, OF_NEIGHBOUR = 0.02, 0.25
RINGS, SPOKES = 13, 49
# A slope below this share of the steepest is none.
FLAT = 0.02
# Light enough to survive shading, and different in greyscale.
_LOWER, _UPPER = "#56B4E9", "#FFD27F"
_STYLES = {
    "dirac": {"color": canvas.BLUE, "marker": "o", "ls": "-"},
    "degenerate": {"color": canvas.VERMILLION, "marker": "s", "ls": "--"},
    "avoided": {"color": canvas.GREY, "marker": "^", "ls": ":"},
    None: {"color": "black", "marker": "x", "ls": "-."},
}


@canvas.styled
def cone(
    result: Result,
    ax: Any = None,
    *,
    point: int | str | Point | None = None,
    radius: float | None = None,
    columns: int = 1,
) -> Any:
    """The band surfaces round one point; in 3D, over two of its principal axes.

    point: the name of its row, or its index. Default: the first, or else a sample of a manifold.
    radius: Cartesian. Default: small enough to keep other points out, and less along the
        steeper axis, so that the cone stands round.
    """
    result = canvas.expect(result, Result, "cone")
    view = View(result.model.zone)
    zone, flat = view.zone, view.zone.dimension == 1
    if radius is not None and not radius > 0:
        raise InputError(f"radius must be positive, not {quoted(radius)}.")
    touchings = [p for p in result.points if p.kind != "avoided"]
    if point is None and result.manifolds and not touchings:
        point = "L0"
    if point is not None or result.points:
        record = chosen(result, point or 0)
        # On a line, away from its symmetric places, where other lines tend to cross it.
        samples = np.atleast_2d(record.k)
        k, bands, name = samples[int(0.37 * len(samples))], record.bands, record.label
    else:
        k, bands, name = zone.centre, (), ""
    ax = canvas.axes(ax, columns, 6.0 if flat else 7.8, three_d=not flat)
    symbols = [symbol.replace("k", "q", 1) for symbol in view.symbols]
    azimuth = -52.0
    if bands:
        drawn = DrawnBands(result.model, bands[1:])
        cluster = Cluster(bands[0], bands[1], bands[-1] + 1).shifted(-drawn.first)
        slopes = drawn.slopes(k, cluster.rows)
        steps, speeds, drifts = _cone_axes(cluster, np.tensordot(zone.basis, slopes, 1), view, name)
        offsets = np.reshape([p.k for p in touchings], (-1, len(k))) - k
        apart = length((offsets - zone.whole_part(offsets)) @ zone.reciprocal)
        shortest = float(length(zone.short_basis @ zone.reciprocal).min())
        nearest = apart[apart > 1e-9 * shortest].min(initial=np.inf)
        is_cone = not radius and speeds.min() > FLAT * speeds.max()
        stretch = speeds.min() / speeds if is_cone else np.ones(len(speeds))
        radius = radius or min(OF_ZONE * shortest, OF_NEIGHBOUR * nearest)
        if flat:
            q = np.linspace(-radius, radius, 4 * RINGS + 1)[:, None]
        else:
            # A polar mesh has the apex as a vertex, so the surfaces meet exactly.
            thin = 1 if drawn.affordable(RINGS * SPOKES, 1) == RINGS * SPOKES else 2
            angles = np.linspace(0, 2 * np.pi, SPOKES)[::thin]
            circle = np.column_stack([np.cos(angles), np.sin(angles)])
            q = np.linspace(0, radius, RINGS)[::thin, None, None] * circle * stretch
        energies = drawn(k + q @ steps)[..., cluster.rows]
        _draw_sheets(ax, q, energies, bands)
        apex = np.r_[np.zeros(len(steps)), drawn(k)[cluster.rows].mean()][None]
        canvas.line(
            ax, "apex", apex, ls="", marker="o", mfc=canvas.VERMILLION, mec="black", ms=4, zorder=20
        )
        # Seen across its tilt, a leaning cone keeps the outline of an X.
        lean = drifts * stretch
        if not flat and length(lean) > FLAT * (speeds * stretch).max():
            azimuth = np.degrees(np.arctan2(lean[1], lean[0])) % 180 - 90
            azimuth = min(
                (-25, -65, -115, -155), key=lambda usual: abs((usual - azimuth + 90) % 180 - 90)
            )
    else:
        canvas.say(ax, "nothing found")
        ax.set(xlim=(-1, 1), ylim=(-1, 1))
    symbols = ["$q_1$", "$q_2$"] if zone.dimension > 1 else symbols
    for axis, symbol in zip((ax.xaxis, ax.yaxis), symbols, strict=False):
        canvas.label_in_powers(axis, symbol, canvas.k_unit(result), radius or 0)
    canvas.label(ax.yaxis if flat else ax.zaxis, "Energy", canvas.energy_unit(result))
    if not flat:
        canvas.tidy_3d(ax, (1, 1, 1.1))
        ax.view_init(elev=11, azim=azimuth)
        ax.zaxis.get_major_formatter().set_scientific(False)
        digits = max(len(f"{tick:g}") for tick in ax.get_zticks())
        ax.zaxis.labelpad = 3 * digits - 3
        ax.tick_params(axis="z", pad=1.5 * digits - 3)
    return canvas.finish(ax, result, name)


def _cone_axes(
    cluster: Cluster, blocks: Array, view: View, name: str
) -> tuple[Array, Array, Array]:
    """The steps in k along the axes that are drawn, with the bands' half spread and mean slope.

    In 3D these are the steepest axis and the one that shows what the point is: the softest of a
    degenerate point, the most tilted of a type-II cone, and otherwise the second steepest.
    """
    axes = principal_axes(cluster, blocks, view.zone)
    levels = np.linalg.eigvalsh(np.tensordot(axes, blocks, 1))
    speeds, drifts = half_spread(levels) + np.finfo(float).tiny, levels.mean(axis=1)
    drawn = list(range(len(axes)))
    if len(axes) == 3:
        soft = speeds[2] < FLAT * speeds[0] and not name.endswith(LINE)
        tilted = int((np.abs(drifts) / np.maximum(speeds, FLAT * speeds[0] + 1e-300)).argmax())
        drawn = [0, 2 if soft or (name.startswith("type-II") and tilted == 2) else 1]
    return axes[drawn] @ view.zone.basis, speeds[drawn], drifts[drawn]


def _draw_sheets(ax: Any, q: Any, energies: Any, bands: tuple[int, ...]) -> None:
    for index, band in enumerate(bands):
        sheet = np.concatenate([q, energies[..., index, None]], axis=-1)
        if q.ndim == 2:
            canvas.line(ax, f"band {band}", sheet, color="black")
            continue
        canvas.keep(ax, f"band {band}", sheet.reshape(-1, 3))
        if index and np.abs(np.diff(energies)[..., index - 1]).max() < FLAT * np.ptp(energies):
            continue  # the sheet of a Kramers partner would only darken the one before
        middle = (len(bands) - 1) / 2
        colour = "0.85" if index == middle else _LOWER if index < middle else _UPPER
        ax.plot_surface(
            *np.moveaxis(sheet, -1, 0),
            color=colour,
            lw=0,
            alpha=0.6,
            shade=False,
            antialiased=False,
            zorder=index,
            rstride=1,
            cstride=1,
        )
        # Rims and a few rays give the shape where the sheets are seen through each other.
        for curve in (
            sheet[-1],
            sheet[len(sheet) // 2],
            *sheet[:, :: sheet.shape[1] // 8].swapaxes(0, 1),
        ):
            ax.plot(*curve.T, color="0.2", lw=0.5, alpha=0.6, zorder=index + 0.5)


@canvas.styled
def convergence(
    result: Result | Located | Iterable[Located], ax: Any = None, *, columns: int = 1
) -> Any:
    """The distance of each iterate from where its run ended, for a search or `locate` runs."""
    runs: list[Any]
    if isinstance(result, Result):
        runs = list(result.points)
    else:
        runs = list(result) if isinstance(result, Iterable) else [result]
        if not all(isinstance(run, Located) for run in runs):
            raise InputError("The convergence figure needs the result of find, or of locate.")
    ax, is_box = canvas.axes(ax, columns, 6.4), isinstance(result, Result) and result.model.box
    unit = np.ptp(list(is_box.values()), axis=1).max() if is_box else 1.0
    for index, run in enumerate(runs):
        errors = np.maximum(length((run.history - run.history[-1]) / unit), EPSILON)
        if run.kind != "dirac" and len(errors) > 1:  # only a cone's last iterate is exact
            errors = errors[:-1]
        steps = np.column_stack([np.arange(len(errors)), errors])
        name = run.kind or "not converged"
        canvas.line(ax, f"run {index}", steps, label=name, ms=3, lw=0.8, **_STYLES[run.kind])
    ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("Step")
    if isinstance(result, Result):
        ax.set_ylabel("Error (sides of the box)" if is_box else "Error (reduced $k$)")
    else:
        ax.set_ylabel("Error (units of $x$)")
    if not runs:
        ax.set(xlim=(0, 5), ylim=(EPSILON, 1))
        canvas.say(ax, "no points")
    return canvas.finish(ax, result if isinstance(result, Result) else None)
