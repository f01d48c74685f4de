"""Limits on input, checked before memory is allocated. docs/models.md lists them."""

from diracfinder.errors import InputError

# Magic-angle twisted bilayer graphene has about 12,000 orbitals, or twice that with spin.
MAX_ORBITALS = 100_000
# With overlaps H is solved densely, and one such matrix takes 6 GB.
MAX_WITH_OVERLAPS = 20_000
# Some 1.4 GB in memory; 200 Wannier functions on 1,000 cells make 40 million.
MAX_HOPPINGS = 50_000_000
# In cells along one axis. A Wannier fit reaches half its k-mesh, rarely past 20.
MAX_RANGE = 1_000
# Of a polynomial in a box. Its powers cancel by 2^degree, which leaves twelve digits.
MAX_DEGREE = 12
# Characters in one amplitude, and brackets or signs nested in it.
MAX_EXPRESSION_LENGTH = 2_000
MAX_EXPRESSION_DEPTH = 50
# After decompression: 40 million rows of hr.dat.
MAX_FILE_BYTES = 2 * 1024**3
# Squares and cubes of energies and lengths must neither overflow nor underflow.
MAX_MAGNITUDE = 1e60
NOT_FINITE = f"NaN, infinite or past the limit of {MAX_MAGNITUDE:.0e}".replace("+", "")
# Over a varied range, H may change by this many times its own size: some 100 turns of a phase.
MAX_VARIATION = 200


def check_limit(count: float, limit: int, what: str, where: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"{where}: {what} is {count:,}, above the limit of {limit:,}.")
