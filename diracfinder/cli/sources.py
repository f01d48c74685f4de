"""The MODEL argument, which may name an object in the user's own script."""

import inspect
import re
import sys
import traceback
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from diracfinder.adapters.expressions import parse_expression
from diracfinder.adapters.formulas import is_function_of_k
from diracfinder.errors import InputError, choices, quoted
from diracfinder.model import Model, interpolate, load

_SCRIPT = re.compile(r"(.+\.py)(?::(\w*))?")


class Builder:
    """The model that the arguments describe, as a function of further parameters."""

    def __init__(self, options: Namespace) -> None:
        self.options, (self.source, self.script) = options, _source(options.model, options)
        self.given = {name: _typed(text, _default(self.source, name)) for name, text in options.set}
        flags = {"x": options.towards, "b": options.zeeman, "soc": options.scale_soc}
        self.added = {name for name, flag in flags.items() if flag}
        self._extended = lru_cache(1)(self._extend)

    def __call__(self, /, **varied: float) -> Model:
        values = self.given | varied
        model = self._extended(**{n: v for n, v in values.items() if n not in self.added})
        added = {name: value for name, value in values.items() if name in self.added}
        return model.with_parameters(**added) if added else model

    def family(self, names: Iterable[str]) -> "Model | Builder":
        """For varying these parameters. A model knows which of them it is linear in."""
        return self() if self.added >= set(names) else self

    def _extend(self, /, **values: Any) -> Model:
        options, model = self.options, self._prepared(self.options.model, self.source, values)
        if options.towards:
            other = self._prepared(options.towards, _source(options.towards, options)[0], {})
            model = interpolate({0: model, 1: other})
        if options.scale_soc:
            model = model.with_scaled_soc()
        if options.zeeman:
            model = model.with_zeeman(options.zeeman)
        return model.slice(**dict(options.plane))

    def _prepared(self, name: str, source: Any, values: dict[str, Any]) -> Model:
        script = _SCRIPT.fullmatch(name)
        if callable(source) and script:
            made = _run(Path(script[1]), lambda: source(**values))
            model = load(made, lattice=self.options.lattice, box=dict(self.options.box) or None)
        else:
            model = source.with_parameters(**values)
        if script:
            table = replace(model.table, name=f"{Path(script[1]).stem}:{script[2]}")
            model = Model(table, model.parameters | values, model.fixed)
        return model.symmetrized() if self.options.symmetrize else model


def _source(name: str, options: Namespace) -> tuple[Any, str | None]:
    """A model, or the user's function that gives one; and the script's file if there is one."""
    script = _SCRIPT.fullmatch(name)
    source = _from_script(Path(script[1]), script[2]) if script else name
    if not callable(source) or is_function_of_k(source):
        source = load(source, lattice=options.lattice, box=dict(options.box) or None)
    return source, script[1] if script else None


def _default(source: Any, name: str) -> Any:
    """A function's default for this keyword, which shows what type it expects; else None."""
    try:
        return inspect.signature(source).parameters[name].default
    except (KeyError, TypeError, ValueError):
        return None


def _typed(text: str, default: Any) -> Any:
    """What was typed after --set: a whole number, a truth value, arithmetic, or else text."""
    if isinstance(default, str):
        return text
    if re.fullmatch(r"\s*[-+]?[0-9]{1,18}\s*", text) and not isinstance(default, float | complex):
        return int(text)
    if text in ("True", "False"):
        return text == "True"
    try:
        value = parse_expression(text)({})
    except InputError:
        return text
    return value if value.imag else value.real


def _from_script(path: Path, name: str | None) -> Any:
    import runpy

    if not name:
        raise InputError(f"Name the model or function in the script, as in {path}:model.")
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    # As under `python script.py`, but with its __main__ block left out.
    sys.path.insert(0, str(path.resolve().parent))
    arguments, sys.argv = sys.argv, [str(path)]
    try:
        namespace = _run(path, lambda: runpy.run_path(str(path), run_name=path.stem))
    finally:
        sys.argv = arguments
    if name not in namespace:
        public = [key for key in namespace if not key.startswith("_")]
        raise InputError(f"{path} defines no {quoted(name)}. {choices(name, public)}")
    return namespace[name]


def _run(path: Path, action: Callable[[], Any]) -> Any:
    """Run the user's code, and turn its failure into a message that names its line."""
    try:
        return action()
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
