"""`Model`, the one form that every source takes, and `load`, which makes it."""

import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from diracfinder.adapters.formulas import from_function
from diracfinder.adapters.pythtb_models import to_pythtb
from diracfinder.adapters.recovery import Formula
from diracfinder.adapters.registry import adapt
from diracfinder.adapters.rows import table_from_rows
from diracfinder.arrays import Array
from diracfinder.errors import InputError, choices, quoted
from diracfinder.hamiltonian.box import K_NAMES, checked_box, steps_of, to_search, zone_of
from diracfinder.hamiltonian.checks import checked_lattice, real_array
from diracfinder.hamiltonian.monomials import series_of
from diracfinder.hamiltonian.overlaps import check_positive
from diracfinder.hamiltonian.series import FourierSeries
from diracfinder.hamiltonian.table import SPINLESS, HoppingTable, Recipe
from diracfinder.hamiltonian.zone import Zone

if TYPE_CHECKING:
    from diracfinder.parameters.terms import Perturbed, Term

# A plug-in may return another source to convert; a longer chain than this is a loop.
MAX_CONVERSIONS = 10


class Model:
    """A tight-binding model, H_ij(k) = Σ_R t_ij(R) exp(2πi k·R), with k reduced.

    Or a polynomial in a box, whose k is Cartesian everywhere. Make one with `load` or
    `Model.from_hoppings`. A model never changes.
    """

    def __init__(
        self,
        source: HoppingTable | Recipe,
        parameters: Mapping[str, Any] | None = None,
        fixed: Mapping[int, float] | None = None,
        lattice: Any = None,
    ) -> None:
        self._source = source
        defaults = source.defaults if isinstance(source, Recipe) else {}
        self._parameters = {**defaults, **(parameters or {})}
        self._fixed = dict(fixed or {})
        self._lattice = None if lattice is None else checked_lattice(lattice, "lattice")
        if not self._unset:
            _ = self.table  # so that bad input fails here, not at first use

    @classmethod
    def from_hoppings(
        cls,
        lattice: Any,
        hoppings: Iterable[Any],
        onsite: Any = None,
        orbitals: Any = None,
        overlaps: Iterable[Any] | None = None,
        *,
        fitted: bool = False,
    ) -> "Model":
        """A model from rows (amplitude, i, j, R): each bond once, its conjugate implied.

        `lattice` has the lattice vectors as rows, `onsite` one energy for each orbital, and
        `orbitals` their reduced positions. Orbital indices start at 0. `overlaps` are rows of the
        same form; an orbital's overlap with itself is 1 unless it is listed. `fitted` says that
        the numbers are noisy, and in eV, as those of a Wannier fit are.
        """
        if not isinstance(fitted, bool | np.bool_):
            raise InputError(f"from_hoppings: fitted must be True or False, not {quoted(fitted)}.")
        table = table_from_rows(lattice, hoppings, onsite, orbitals, overlaps)
        return cls(replace(table, fitted=True, energy_unit="eV") if fitted else table)

    @classmethod
    def from_function(
        cls, h: Callable[..., Any], lattice: Any = None, *, box: Any = None
    ) -> "Model":
        """A model from `h(kx, ky, ...)`, which returns H at a Cartesian k, in either gauge.

        Its further keywords, with their defaults, become parameters. With no `lattice`, that is
        inferred from the periods of H. A polynomial takes a `box` instead, as in `load`.
        """
        return cls(from_function(h, lattice, _box_or_none(box, lattice)))

    @property
    def name(self) -> str:
        """What tables and figures call the model."""
        return self._source.name

    @property
    def parameters(self) -> dict[str, Any]:
        """The named parameters and their values; None marks one that is not yet set."""
        return dict(self._parameters)

    @property
    def fixed(self) -> dict[int, float]:
        """The entries of k that `slice` has fixed, by 0-based axis."""
        return dict(self._fixed)

    @property
    def size(self) -> int:
        """The number of bands."""
        return self.table.hoppings.size

    @property
    def dimension(self) -> int:
        """The number of entries of k."""
        return int(self.table.hoppings.cells.shape[1])

    @property
    def lattice(self) -> Array | None:
        """(d, space dimension): the lattice vectors as rows; None if the source has none."""
        return None if self.table.lattice is None else self.table.lattice.copy()

    @property
    def box(self) -> dict[str, tuple[float, float]] | None:
        """The (low, high) of each axis, if the model is a polynomial in a box."""
        if (box := self.table.box) is None:
            return None
        sides = zip("xyz", box.T.tolist(), strict=False)
        return {f"k{axis}": (low, high) for axis, (low, high) in sides if low < high}

    @property
    def notes(self) -> tuple[str, ...]:
        """Which files were used, and how they were read."""
        return self.table.notes

    def with_parameters(self, /, **values: Any) -> "Model":
        """A new model with these parameters changed."""
        if values and self._parameters and not isinstance(self._source, Recipe):
            raise InputError(
                f"This copy of {self.name} keeps its hoppings as numbers. "
                "Load its source again to change a parameter."
            )
        for name, value in values.items():
            if name not in self._parameters:
                known = choices(name, self._parameters)
                raise InputError(f"{self.name} has no parameter {quoted(name)}. {known}")
            if not (isinstance(value, numbers.Complex) and np.isfinite(complex(value))):
                raise InputError(f"Parameter {name} must be a finite number, not {quoted(value)}.")
        plain = {
            name: complex(value) if complex(value).imag else complex(value).real
            for name, value in values.items()
        }
        return Model(self._source, self._parameters | plain, self._fixed, self._lattice)

    def slice(self, **planes: float) -> "Model":
        """A new model that is searched only where k1, k2 or k3 has the value given."""
        fixed = dict(self._fixed)
        for name, value in planes.items():
            number = real_array(value, name, "slice")
            if name in K_NAMES and not self._unset and self.box:
                name = f"k{K_NAMES[name] + 1}"
            if not re.fullmatch("k[1-4]", name) or number.ndim:
                raise InputError(
                    f"slice: give k1, k2 or k3 one number, not {name}={quoted(value)}."
                )
            fixed[int(name[1]) - 1] = float(number)
        return Model(self._source, self._parameters, fixed, self._lattice)

    def hamiltonian(self, k: Any) -> Array:
        """H at reduced k: (..., d) -> (..., n, n)."""
        return self._sums(k, self._series.value)[..., 0, :, :]

    def overlap(self, k: Any) -> Array:
        """S at reduced k, in the gauge of `hamiltonian`: (..., d) -> (..., n, n)."""
        if (overlaps := self.table.hoppings.overlaps) is None:
            return 0 * self.hamiltonian(k) + np.eye(self.size)
        series = FourierSeries(overlaps)
        return self._sums(k, series.value, series)[..., 0, :, :]

    def derivative(self, k: Any) -> Array:
        """Analytic dH/dk for reduced k: (..., d) -> (..., d, n, n)."""
        box = self.table.box
        return self._sums(k, self._series.gradient / (1 if box is None else steps_of(box)[:, None]))

    def symmetrized(self) -> "Model":
        """A new model, averaged over the symmetry that this one has up to noise.

        Its `notes` give the group, and how far the bands moved.
        """
        from diracfinder.symmetry.restore import symmetrized

        return Model(symmetrized(self._periodic("symmetrized")), self._parameters, self._fixed)

    def with_zeeman(self, direction: Any = (0, 0, 1)) -> "Model":
        """A new model with the parameter `b`, which adds b n·σ along this Cartesian direction.

        σ has the eigenvalues ±1. A model without spin is given both spins first.
        """
        from diracfinder.parameters import spin, terms

        if (order := self._spin_order) != SPINLESS:
            return self._with(terms.zeeman(order, direction))
        recipe = Recipe(
            self.name,
            lambda values: spin.doubled(self._table_at(values)),
            self._parameters,
            linear=self.linear,
        )
        return Model(recipe, fixed=self._fixed).with_zeeman(direction)

    def with_scaled_soc(self) -> "Model":
        """A new model with the parameter `soc`: H₀ + soc (H - H₀), with H₀ the mean over spin."""
        from diracfinder.parameters.terms import scaled_soc

        if (order := self._spin_order) == SPINLESS:
            raise InputError(f"{self.name} has no spin, so it has no spin-orbit coupling to scale.")
        return self._with(scaled_soc(order))

    def with_term(self, name: str, hoppings: Iterable[Any] = (), onsite: Any = None) -> "Model":
        """A new model whose parameter `name` multiplies a term, given as to `from_hoppings`."""
        from diracfinder.parameters.terms import users_term

        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"with_term: the name must be a word such as 'm', not {quoted(name)}.")
        return self._with(users_term(self._periodic("with_term"), name, hoppings, onsite))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the hoppings with all their digits, as `*_hr.dat` or `*.toml`."""
        from diracfinder.adapters.writers import write_model

        write_model(self.table, path)

    def to_pythtb(self) -> Any:
        """The model, unsliced, for the installed PythTB. Spin becomes part of the orbital index."""
        return to_pythtb(self._periodic("to_pythtb"))

    def __repr__(self) -> str:
        facts = [] if self._unset else [f"{self.size} bands", f"{self.dimension}D"]
        facts += [f"{name}={value}" for name, value in self._parameters.items()]
        facts += [f"k{axis + 1}={value:g}" for axis, value in sorted(self._fixed.items())]
        return f"Model({self.name!r}, {', '.join(facts)})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A recipe holds closures, which do not pickle; the table that it built does.
        return Model, (self.table, self._parameters, self._fixed)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Model":
        return self

    @cached_property
    def table(self) -> HoppingTable:
        """The hoppings as numbers. For the package's own use."""
        if self._unset:
            raise InputError(
                f"{self.name} needs values for its parameters {', '.join(self._unset)}; "
                "give them through with_parameters, or --set."
            )
        source = self._source
        table = source.build(self._parameters) if isinstance(source, Recipe) else source
        dimension = table.hoppings.cells.shape[1]
        if self._lattice is not None and table.box is not None:
            raise InputError(f"{self.name} is a polynomial in a box, and takes no lattice.")
        if self._lattice is not None:
            lattice = checked_lattice(self._lattice, "lattice", dimension)
            table = replace(table, lattice=lattice, notes=(*table.notes, "Lattice: as given."))
        if max(self._fixed, default=0) >= dimension:
            raise InputError(
                f"Cannot fix k{max(self._fixed) + 1}: k has {dimension} entries in {self.name}."
            )
        for axis, k in self._fixed.items():
            if table.box is not None and not table.box[0, axis] <= k <= table.box[1, axis]:
                raise InputError(f"Cannot fix k{'xyz'[axis]} at {k:g}: that is outside the box.")
        if overlaps := table.hoppings.overlaps:
            check_positive(overlaps)
        return table

    @cached_property
    def zone(self) -> Zone:
        """The part of the Brillouin zone that is searched. For the package's own use."""
        return zone_of([self.table], self._fixed)

    @property
    def linear(self) -> Mapping[str, tuple[float, ...]]:
        """The parameters in which H is known to be linear. For the package's own use."""
        return self._source.linear if isinstance(self._source, Recipe) else {}

    @cached_property
    def _perturbed(self) -> "Perturbed":
        from diracfinder.parameters.terms import Perturbed

        build = getattr(self._source, "build", None)
        return build if isinstance(build, Perturbed) else Perturbed(self._table_at)

    @property
    def _spin_order(self) -> str:
        from diracfinder.parameters.spin import spin_order

        self._periodic("A term in the spin")
        return spin_order(self._perturbed.base(self._parameters).table)

    def _periodic(self, user: str) -> HoppingTable:
        if self.box:
            raise InputError(f"{user} needs hoppings, and {self.name} is a polynomial in a box.")
        return self.table

    def _table_at(self, values: Mapping[str, Any]) -> HoppingTable:
        changed = {name: value for name, value in values.items() if value != self._parameters[name]}
        return self.with_parameters(**changed).table if changed else self.table

    def _with(self, term: "Term") -> "Model":
        if term.name in self._parameters:
            raise InputError(f"{self.name} has a parameter {quoted(term.name)} already.")
        build = replace(self._perturbed, terms=(*self._perturbed.terms, term))
        build.base(self._parameters).kept_by(term)  # so that bad input fails here
        defaults, linear = (
            self._parameters | {term.name: term.default},
            {**self.linear, term.name: ()},
        )
        lattice = self._lattice if self._perturbed.terms else None  # else the base has it
        return Model(Recipe(self.name, build, defaults, linear=linear), None, self._fixed, lattice)

    @property
    def _unset(self) -> list[str]:
        return [name for name, value in self._parameters.items() if value is None]

    @cached_property
    def _series(self) -> FourierSeries:
        return series_of(self.table.hoppings)

    def _sums(self, k: Any, factors: Array, series: FourierSeries | None = None) -> Array:
        points = np.atleast_1d(real_array(k, "k", self.name))
        if points.shape[-1] != self.dimension:
            raise InputError(f"k needs {self.dimension} entries; its shape is {points.shape}.")
        if self.table.box is not None:
            points = to_search(self.table.box, points)
        sums = (series or self._series).sums(points.reshape(-1, self.dimension), factors)
        return sums.reshape(*points.shape[:-1], *sums.shape[1:])


def load(source: Any, *, lattice: Any = None, box: Any = None) -> Model:
    """A model from a built-in name, a file, a formula, another library's model, or a `Model`.

    `lattice`, with the lattice vectors as rows, replaces whatever the source gives. A formula that
    is a polynomial in k takes a `box` instead, such as {"kx": (-1, 1), "ky": (-1, 1)}.
    """
    sides = _box_or_none(box, lattice)
    for _ in range(MAX_CONVERSIONS):
        if sides is not None and isinstance(source, HoppingTable | Recipe | Model):
            return _in_box(source, sides)
        if isinstance(source, Recipe) and source.on_lattice and lattice is not None:
            return Model(source.on_lattice(lattice))
        if isinstance(source, HoppingTable | Recipe):
            return Model(source, lattice=lattice)
        if isinstance(source, Model):
            if lattice is None:
                return source
            return Model(source._source, source._parameters, source._fixed, lattice)
        source = adapt(source)
    raise InputError("An adapter keeps returning sources that need adapting; return a Model.")


def _box_or_none(box: Any, lattice: Any) -> Array | None:
    if box is not None and lattice is not None:
        raise InputError("Give a box or a lattice, not both.")
    return None if box is None else checked_box(box, "box")


def _in_box(source: HoppingTable | Recipe | Model, box: Array) -> Model:
    recipe = source._source if isinstance(source, Model) else source
    values, fixed = (source.parameters, source.fixed) if isinstance(source, Model) else ({}, {})
    if isinstance(recipe, Recipe) and recipe.in_box:
        return Model(recipe.in_box(box), values, fixed)
    model = load(source)
    if not model.box:
        raise InputError(f"{model.name} is periodic. Only a polynomial in k takes a box.")

    def matrix(k: list[complex], _: Any) -> Array:
        return model.hamiltonian([*k, 0, 0][: model.dimension])

    axes = set(model.zone.hopping_axes)
    own = Formula(model.name, model.name, matrix, axes, {}).recipe(box=box).build({})
    return Model(replace(model.table, hoppings=own.hoppings, box=box), values, fixed)


def interpolate(sources: Mapping[float, Any]) -> Model:
    """A model with the parameter `x`, which passes through each source at its value.

    It is linear between neighbours, once the signs, phases and cells of their orbitals are aligned.
    """
    from diracfinder.parameters.mixing import path_through

    if not isinstance(sources, Mapping) or len(sources) < 2:
        raise InputError(
            f"interpolate: give two or more sources, as in {{0: a, 1: b}}, not {quoted(sources)}."
        )
    values = real_array(list(sources), "the values of x", "interpolate")
    if values.ndim != 1 or len(set(values.tolist())) < len(values):
        raise InputError("interpolate: each source needs a number of its own as its key.")
    models = dict(zip(values.tolist(), map(load, sources.values()), strict=True))
    recipe = path_through(
        {value: model._periodic("interpolate") for value, model in models.items()}
    )
    return Model(recipe, fixed=models[min(models)].fixed)
