"""What each subcommand does. Only this module prints."""

import itertools
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from diracfinder import api
from diracfinder.adapters.builtin import builtin_files
from diracfinder.adapters.registry import adapt
from diracfinder.cli.arguments import KINDS, direction
from diracfinder.cli.sources import Builder
from diracfinder.errors import InputError, choices, quoted
from diracfinder.files import check_destination, write_file
from diracfinder.results.hdf5 import read
from diracfinder.results.report import printable
from diracfinder.results.result import Outcome, PhaseDiagram, Track

# Seconds to wait for a Dask scheduler to answer.
SCHEDULER_TIMEOUT = 10


def find(options: Namespace) -> None:
    """Search, print, and write the result and its band plot."""
    with redirect_stdout(sys.stderr):  # the user's script may print
        build = Builder(options)
        model, script = build(), build.script
    _search(options, model.name, script, lambda **settings: api.find(model, **settings))


def track(options: Namespace) -> None:
    """Track, print, and write the track and its paths."""
    parameter, bounds = options.vary[-1]
    if len(options.vary) > 1:
        _tell(
            f"Warning: a track varies one parameter, so only the last, {parameter}, is varied. "
            "For two, use diracfinder phases."
        )
    build, script, name = _family(options, {parameter: bounds})
    _search(options, f"{name}-track", script, partial(api.track, build, parameter, bounds))


def phases(options: Namespace) -> None:
    """Map two parameters, print, and write the diagram and its figure."""
    if len(ranges := dict(options.vary)) != 2 or len(options.vary) != 2:
        raise InputError("phases needs --vary for two parameters, as in --vary a=0:2 --vary b=0:1.")
    build, script, name = _family(options, ranges)
    _search(options, f"{name}-phases", script, partial(api.phases, build, ranges))


def _family(options: Namespace, ranges: dict[str, Any]) -> tuple[Any, str | None, str]:
    """The model as a function of the varied parameters, its script if any, and its name."""
    for parameter in ranges.keys() & dict(options.set).keys():
        raise InputError(f"{parameter} is given to both --set and --vary.")
    start = {parameter: bounds[0] for parameter, bounds in ranges.items()}
    with redirect_stdout(sys.stderr):
        build = Builder(options)
        try:
            name = build(**start).name
        except InputError as error:
            where = ", ".join(f"{name} = {value!r}" for name, value in start.items())
            raise InputError(f"At {where}: {error}") from error
        return build.family(ranges), build.script, name


def convert(options: Namespace) -> None:
    """Write the model as hr.dat or TOML."""
    from diracfinder.adapters.writers import model_files

    with redirect_stdout(sys.stderr):
        build = Builder(options)
        model, script = build(), build.script
    files = model_files(model.table, options.output)
    _check_outputs(list(files), [script or options.model, options.towards])
    for note in model.notes:
        _tell(note)
    for file, text in files.items():
        write_file(file, text.encode())
        _tell(f"Wrote {file}")


def show(options: Namespace) -> None:
    """Print a saved result."""
    _print(read(options.file), options)


def plot(options: Namespace) -> None:
    """Draw a saved result."""
    from diracfinder import plot as figures
    from diracfinder.plot.canvas import check_format

    outcome = read(options.file)
    is_zone = options.along and not isinstance(outcome, Track)
    kind = options.kind or ("zone" if is_zone else _default_kind(outcome))
    file = Path(options.file)
    output = options.output or _unused(file.with_name(f"{file.stem}-{kind}"), [".pdf"])[0]
    check_format(output)
    _check_outputs([Path(output)], [options.file])
    given = {name: getattr(options, name) for names in KINDS.values() for name in names}
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        if name not in KINDS[kind]:
            raise InputError(f"--{name.replace('_', '-')} does not apply to --kind {kind}.")
    if "along" in given:
        given["along"] = direction(given["along"])
    if "orbitals" in given:
        given["orbitals"] = [n for listed in given["orbitals"] for n in listed]
    if "plane" in given:
        given["plane"] = dict(given["plane"])
    if "path" in given and all(isinstance(stop, str) for stop in given["path"]):
        given["path"] = "".join(given["path"])
    figures.save(getattr(figures, kind)(outcome, columns=options.columns, **given), output)
    _tell(f"Wrote {output}")


def report(options: Namespace) -> None:
    """Write a saved result as a page."""
    from diracfinder.plot.page import report as write_page

    outcome = read(options.file)
    output = options.output or _unused(Path(options.file).with_suffix(""), [".html"])[0]
    _check_outputs([Path(output)], [options.file])
    write_page(outcome, output)
    _tell(f"Wrote {output}")


def kp(options: Namespace) -> None:
    """Print the local model of a saved point or event, and write it if asked."""
    outcome = read(options.file)
    is_track = isinstance(outcome, Track)
    if isinstance(outcome, PhaseDiagram) or (options.point if is_track else options.event):
        raise InputError("kp takes --point for the result of find, and --event for that of track.")
    local = outcome._local(options.point or options.event or 0, 2)
    if options.output:
        if Path(options.output).suffix.lower() != ".toml":
            raise InputError(f"Cannot write {options.output}: its name must end in .toml.")
        _check_outputs([Path(options.output)], [options.file])
        write_file(options.output, local.toml().encode())
        _tell(f"Wrote {options.output}")
    print(local.form.latex() if options.latex else printable("\n".join(local.model().notes)))


def models(options: Namespace) -> None:
    """List the built-in models, or print one."""
    files = builtin_files()
    if options.name is not None:
        if options.name not in files:
            raise InputError(
                f"No built-in model {quoted(options.name)}. {choices(options.name, files)}"
            )
        print(files[options.name].read_text(encoding="utf-8"), end="")
        return
    for name in files:
        recipe = adapt(name)
        defaults = ", ".join(f"{key}={value:.6g}" for key, value in recipe.defaults.items())
        print(f"{name:{max(map(len, files))}}  {recipe.description} ({defaults})")


def _search(options: Namespace, name: str, script: str | None, run: Callable[..., Outcome]) -> None:
    stem = Path(re.sub(r"[^\w+-]+", "-", name).strip("-")[:80] or "model")
    if options.output is None:
        outputs = _unused(stem, [".h5", ".pdf"])
    elif (
        Path(options.output).suffix.lower() in (".pdf", ".svg", ".png")
        or not Path(options.output).name
    ):
        raise InputError(
            f"-o names the HDF5 file, not {quoted(options.output)}; the figure goes beside it."
        )
    else:
        outputs = [Path(options.output), Path(options.output).with_suffix(".pdf")]
    _check_outputs(
        outputs[: 1 if options.no_plot else 2],
        [script or options.model, options.towards, options.checkpoint],
    )
    plain = "energy", "gap_tol", "max_gap", "grid", "certify", "explain", "workers", "checkpoint"
    with _cluster(options.scheduler) as executor, redirect_stdout(sys.stderr):
        outcome = run(
            occupied=options.occupied and [n for listed in options.occupied for n in listed],
            executor=executor,
            symmetry=not options.no_symmetry,
            **{option: getattr(options, option) for option in plain},
        )
    if options.output is None:  # another run may have taken the name meanwhile
        outputs = _unused(stem, [".h5", ".pdf"])
    try:
        outcome.save(outputs[0])
    finally:  # a full disk must not cost the answer too
        _print(outcome, options)
    _tell(f"Wrote {outputs[0]}")
    if not options.no_plot:
        from diracfinder import plot as figures

        figures.save(getattr(figures, _default_kind(outcome))(outcome), outputs[1])
        _tell(f"Wrote {outputs[1]}")


def _default_kind(outcome: Outcome) -> str:
    if isinstance(outcome, PhaseDiagram):
        return "phases"
    return "trajectories" if isinstance(outcome, Track) else "bands"


def _unused(stem: Path, suffixes: list[str]) -> list[Path]:
    """Files named after `stem`, numbered if need be so that none of them exists."""
    numbered = ("" if number == 1 else f"-{number}" for number in itertools.count(1))
    trials = ([Path(f"{stem}{tail}{suffix}") for suffix in suffixes] for tail in numbered)
    return next(paths for paths in trials if not any(p.exists() or p.is_symlink() for p in paths))


def _check_outputs(outputs: list[Path], inputs: list[str | None]) -> None:
    for output in outputs:
        resolved = check_destination(output)
        if any(name and Path(name).resolve() == resolved for name in inputs):
            raise InputError(f"{output} is also an input of this command; choose another output.")


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=SCHEDULER_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {quoted(address)}: {error}") from None
    with client:
        yield client.get_executor()


def _print(outcome: Outcome, options: Namespace) -> None:
    for warning in outcome.warnings:
        _tell(f"Warning: {warning}")
    if options.json or options.csv:
        from diracfinder.results.export import to_csv, to_json

        for note in outcome.notes:
            _tell(note)
        sys.stdout.write(to_json(outcome) + "\n" if options.json else to_csv(outcome))
    elif options.latex:
        sys.stdout.write(outcome.to_latex())
    else:
        print(outcome._report(options.all).text(with_warnings=False))
    sys.stdout.flush()


def _tell(message: str) -> None:
    print(printable(message), file=sys.stderr)
