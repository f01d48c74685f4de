"""`find`, `track` and `phases`: they check the options, provide workers, and run the numerics."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from diracfinder.classification.records import Symmetry
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.large import EACH_POINT
from diracfinder.model import Model, load
from diracfinder.results import hdf5
from diracfinder.results.result import Outcome, PhaseDiagram, Result, Track
from diracfinder.search.options import RESTORED_GAP_TOL, Options
from diracfinder.survey import Survey, survey
from diracfinder.symmetry.group import Group
from diracfinder.version import __version__
from diracfinder.workers.processes import Processes
from diracfinder.workers.remote import one_blas_thread
from diracfinder.workers.runner import Progress, Resources, fingerprint

# More workers than this gain little, since a level of the search has only so many tasks.
MAX_DEFAULT_WORKERS = 8

Outcome._write = hdf5.write


def find(
    source: Any,
    *,
    occupied: int | Iterable[int] | None = None,
    energy: Sequence[float] | None = None,
    gap_tol: float | None = None,
    max_gap: float | None = None,
    grid: int | Sequence[int] | None = None,
    certify: bool | int = False,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Progress | None = None,
    symmetry: bool = True,
    explain: bool = False,
) -> Result:
    """Find, and name, every place where the bands of `source` touch or nearly touch.

    source: whatever `load` takes.
    occupied: the gap above this many bands, or several. By default every gap of up to 16 bands;
        above that, those within 0.5 eV of the Fermi level if it is known, else half filling.
    energy: (low, high); only what lies in this window is reported.
    gap_tol: gaps up to this are closed. Default 1e-11 of the spectral width; 1e-4 eV for
        Wannier90 files.
    max_gap: minima up to this are avoided crossings. Default 5% of the width; 0.1 eV.
    grid: cells along each axis of the first grid. Default from the hoppings.
    certify: prove that nothing was missed. A number sets the budget of diagonalizations.
    workers: cores to use, through further processes if the work is long. Default all, up to 8.
    executor: any `concurrent.futures.Executor`, used in their place.
    checkpoint: a file that keeps finished work; the same call resumes from it.
    progress: show a bar (default: on a terminal), or a function of (stage, done, total).
    symmetry: False searches the whole zone, and lists what it finds without classes.
    explain: also say what protects each touching, or give the invariants of an open gap.
    """
    model = load(source)
    options = Options.checked(occupied, energy, gap_tol, max_gap, grid, certify, symmetry, explain)

    def identity() -> list[Any]:
        return ["find", _model_identity(model), astuple(options)]

    with _resources(workers, executor, checkpoint, progress, identity) as resources:
        found = survey(model, options, resources)
    lists: list[Any] = [found.points, found.manifolds, found.junctions]
    notes, invariants = [*model.notes, *found.plan.notes], {}
    if options.explain:
        from diracfinder.explanation.invariants import OpenGap, invariants_of
        from diracfinder.explanation.protection import explained

        with one_blas_thread(found.plan.bands):
            lists = explained(model.table, found.zone, found.plan.scales, *lists)
            if gap := OpenGap.among(found.found, model.table, found.zone):
                invariants = invariants_of(model.table, found.zone, gap)
        if gap and invariants and len(found.found) > 1:
            notes.append(f"The invariants are those of the gap with occupied = {gap.occupied}.")
    points, manifolds, junctions = (_listed(records, options) for records in lists)
    return Result(
        model,
        _used(options, found),
        tuple(notes),
        tuple(found.warnings),
        found.plan.bands.diagonalizations,
        points,
        manifolds,
        found.certificate,
        _symmetry(found.group, options),
        junctions,
        invariants,
    )


def track(
    source: Any,
    parameter: str,
    range: Sequence[float],
    *,
    occupied: int | Iterable[int] | None = None,
    energy: Sequence[float] | None = None,
    gap_tol: float | None = None,
    max_gap: float | None = None,
    grid: int | Sequence[int] | None = None,
    certify: bool | int = False,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Progress | None = None,
    symmetry: bool = True,
    explain: bool = False,
) -> Track:
    """Follow the touchings as `parameter` runs over `range`, and solve for where they meet.

    `source` has a parameter of that name, or is a function that takes it as a keyword and returns
    something that `load` takes. The options are those of `find`; `certify` applies to each of the
    searches made along the range. `explain` gives the intervals of a costly model the invariants
    that those of a small one always get.
    """
    from diracfinder.tracking.family import ModelFamily
    from diracfinder.tracking.tracker import follow_family

    options = Options.checked(occupied, energy, gap_tol, max_gap, grid, certify, symmetry, explain)
    family = ModelFamily(source, [(parameter, range)], "track")
    options = _for_family(options, family.samples)
    with _resources(
        workers, executor, checkpoint, progress, _family_identity(family, options)
    ) as resources:
        tracked = follow_family(family, options, resources, _summary(family.samples[0], options))
    model, listing = family.samples[0], tracked.listing
    used = _used(options, tracked.first)
    if tracked.first.plan.choice.window is not None:
        used["occupied"] = tracked.occupied
    return Track(
        model,
        used,
        (*model.notes, *tracked.first.plan.notes),
        tuple(tracked.warnings),
        tracked.diagonalizations,
        parameter,
        (float(range[0]), float(range[1])),
        _listed(listing.events, options),
        _listed(listing.branches, options),
        tuple(listing.minima),
        _listed(listing.transitions, options),
        _symmetry(tracked.group, options),
        tuple(tracked.intervals),
    )


def phases(
    source: Any,
    ranges: Mapping[str, Sequence[float]],
    *,
    occupied: int | Iterable[int] | None = None,
    energy: Sequence[float] | None = None,
    gap_tol: float | None = None,
    max_gap: float | None = None,
    grid: int | Sequence[int] | None = None,
    certify: bool | int = False,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Progress | None = None,
    symmetry: bool = True,
    explain: bool = False,
) -> PhaseDiagram:
    """Map the touchings over two parameters: `ranges` gives (low, high) for the name of each.

    The sources and the options are those of `track`.
    """
    from diracfinder.tracking.family import ModelFamily
    from diracfinder.tracking.phase_diagram import map_phases

    options = Options.checked(occupied, energy, gap_tol, max_gap, grid, certify, symmetry, explain)
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise InputError(
            'phases: give the ranges of two parameters, such as {"a": (0, 1), "b": (0, 2)}, '
            f"not {quoted(ranges)}."
        )
    family = ModelFamily(source, list(ranges.items()), "phases")
    options = _for_family(options, family.samples)
    model, identity = family.samples[0], _family_identity(family, options)
    with _resources(workers, executor, checkpoint, progress, identity) as resources:
        mapped = map_phases(family, options, resources, _summary(model, options))
    return PhaseDiagram(
        model,
        _used(options, mapped.first),
        (*model.notes, *mapped.first.plan.notes),
        tuple(mapped.warnings),
        mapped.diagonalizations,
        tuple(family.names),
        tuple(zip(family.low.tolist(), family.high.tolist(), strict=True)),
        tuple(mapped.boundaries),
        tuple(mapped.regions),
        tuple(mapped.closings),
    )


def _for_family(options: Options, samples: list[Model]) -> Options:
    is_restored = all(model.table.fitted and not model.table.is_noisy for model in samples)
    return (
        replace(options, gap_tol=RESTORED_GAP_TOL)
        if is_restored and options.gap_tol is None
        else options
    )


def _summary(model: Model, options: Options) -> Callable[[Survey], str]:
    """Words the touchings of one search of a family."""

    def summary(found: Survey) -> str:
        points = tuple(point for point in found.points if point.kind != "avoided")
        lists = points, tuple(found.manifolds), None, None, tuple(found.junctions)
        return Result(model, _used(options, found), (), (), 0, *lists).summary

    return summary


def _family_identity(family: Any, options: Options) -> Callable[[], list[Any]]:
    def identity() -> list[Any]:
        models = [_model_identity(model) for model in family.samples]
        return ["track", family.names, family.low, family.high, models, astuple(options)]

    return identity


def _listed(records: Iterable[Any], options: Options) -> tuple[Any, ...]:
    return tuple(r if options.symmetry else replace(r, orbit=None) for r in records)


def _symmetry(group: Group, options: Options) -> Symmetry | None:
    return Symmetry(group.matrices, group.name, group.noise) if options.symmetry else None


def _used(options: Options, found: Survey) -> dict[str, Any]:
    plan = found.plan
    everything = options.occupied is not None or options.energy is None
    gaps = [f.gap for f in found.found if everything or f.searched or any(f.counts)]
    return {
        "energy": options.energy,
        "occupied": tuple(sorted(plan.bands.first + g.cluster.split for g in gaps + plan.closed)),
        "gap_tol": plan.scales.gap_tol,
        "max_gap": plan.max_gap,
        "grid": tuple(np.rint(plan.grid * min(2 * found.zone.wall, 1)).astype(int).tolist()),
        "certify": options.certify,
        "spectral_width": plan.scales.width,
        "symmetry": options.symmetry,
    } | ({"window": plan.choice.window} if plan.choice.window and not options.energy else {})


def _model_identity(model: Model) -> list[Any]:
    table = model.table
    facts = table.lattice, table.fitted, table.fermi_level, table.occupied, table.box
    return [*vars(table.hoppings).values(), *facts, sorted(model.fixed.items())]


@contextmanager
def _resources(
    workers: Any, executor: Any, checkpoint: Any, progress: Any, identity: Callable[[], list[Any]]
) -> Iterator[Resources]:
    if workers is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        workers = min(cores or 1, MAX_DEFAULT_WORKERS)
    if not (isinstance(workers, int | np.integer) and workers >= 1):
        raise InputError(f"workers must be a positive whole number, not {quoted(workers)}.")
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)  # else it would hash every model
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {quoted(executor)}.")
    with ExitStack() as stack:
        threads = journal = processes = None
        if checkpoint is not None:
            from diracfinder.results.checkpoint import Checkpoint

            journal = Checkpoint(checkpoint, fingerprint(__version__, identity()))
            stack.callback(journal.close)
        if workers > 1 and executor is None:
            threads = ThreadPoolExecutor(int(workers))
            stack.callback(threads.shutdown, cancel_futures=True)
            stack.callback(EACH_POINT.reset, EACH_POINT.set(threads.map))
            processes = Processes(int(workers) - 1)
            stack.callback(processes.close)
        if progress is None:
            progress = sys.stderr is not None and sys.stderr.isatty()
        if progress and not callable(progress):
            from diracfinder.progress import ProgressBar

            progress = ProgressBar()
            stack.callback(progress.close)
        yield Resources(threads, executor, journal, progress or None, processes)
