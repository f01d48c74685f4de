"""The legend, which stands below the data and never on it."""

from typing import Any

# Points of width for each letter of an entry, and for its key and spacing.
_LETTER, _KEY = 4.6, 24
# The rows for which every figure has room, and the height of one in points.
_ROWS, _ROW = 3, 12


def add_legend(ax: Any, panels: list[Any], is_ours: bool) -> None:
    """One legend for `ax`, its twin and these further panels."""
    # A twin axis is separate axes in the same place, and its curves belong to this panel.
    figure, place = ax.figure, ax.get_position(original=True).bounds
    twins = [other for other in figure.axes if other.get_position(original=True).bounds == place]
    entries: dict[str, Any] = {}
    for other in [*(figure.axes if is_ours else twins), *panels]:
        handles, names = other.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    if not entries:
        return
    width = (
        figure.bbox.width
        * 72
        / figure.dpi
        * (1 if is_ours else ax.get_position(original=True).width)
    )
    longest = max(len(line) for name in entries for line in name.split("\n"))
    across = max(1, int(width / (_LETTER * longest + _KEY)))
    if is_ours:
        for old in list(figure.legends):
            old.remove()
        # A long legend makes the page taller, and not the data smaller.
        figure.set_figheight(
            figure.get_figheight() + max(0, len(entries) / across - _ROWS) * _ROW / 72
        )
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=across)
    else:
        _below_users_axes(ax, twins, panels, entries, across)


def _below_users_axes(
    ax: Any, twins: list[Any], panels: list[Any], entries: dict[str, Any], across: int
) -> None:
    from matplotlib.transforms import offset_copy

    figure, laid_out = ax.figure, ax.figure.canvas.figure.get_layout_engine() is not None
    # A layout engine makes room for a legend only beside the axes that own it.
    lowest = ax if laid_out else min([ax, *panels], key=lambda axes: axes.get_position().y0)
    if ax.get_legend():
        ax.get_legend().remove()
    figure.canvas.figure.draw_without_rendering()
    labels = (lowest.bbox.y0 - lowest.get_tightbbox().y0) * 72 / figure.dpi
    anchor = offset_copy(lowest.transAxes, figure, y=-labels, units="points")
    left = lowest is not ax
    legend = ax.legend(
        entries.values(),
        entries,
        loc="upper left" if left else "upper center",
        bbox_to_anchor=(0 if left else 0.5, 0),
        bbox_transform=anchor,
        ncols=across,
        borderaxespad=0.2,
    )
    if not laid_out:  # nothing else will make room, so the panels give it up
        boxes = {
            axes: axes.get_position(original=True)
            for axes in {*twins, *panels}
            if axes in figure.axes
        }
        top, bottom = max(b.y1 for b in boxes.values()), min(b.y0 for b in boxes.values())
        scale = max(
            0.5, 1 - legend.get_window_extent().height / figure.bbox.height / (top - bottom)
        )
        for axes, box in boxes.items():
            axes.set_position((box.x0, top - scale * (top - box.y0), box.width, scale * box.height))
