"""Small input files, written from known hoppings."""

import numpy as np
from helpers import random_blocks

CSV = """R1,R2,i,j,re,im
0,0,0,0,0.25,0
0,0,0,1,-1.5,0
-1,0,0,1,-1,0.5
0,-1,0,1,-0.75,0
1,0,1,1,0,0.125
"""
CSV_ROWS = [(-1.5, 0, 1, (0, 0)), (-1 + 0.5j, 0, 1, (-1, 0)), (-0.75, 0, 1, (0, -1))]
CSV_ROWS += [(0.125j, 1, 1, (1, 0))]
TOML = """name = "sample"
lattice = [[1, 0], [0, 2]]
onsite = ["m", 0]
hoppings = [
    ["-t", 0, 1, [0, 0]],
    ["-1 + 0.5i", 0, 1, [-1, 0]],
    ["-t / 2", 0, 1, [0, -1]],
    ["exp(i * pi / 2) / 2^3", 1, 1, [1, 0]],
]

[parameters]
t = 1.5
m = 0.25
"""
WIN = """num_wann = 2
fermi_energy : 1.5d0
begin unit_cell_cart
ang
2 0 0
0 3 0
0 0 4
end unit_cell_cart
begin kpoint_path
G 0 0 0 X 0.5 0 0
end kpoint_path
"""
WT_IN = """&TB_FILE
Hrfile = 'x_hr.dat'  ! the hoppings
/
&SYSTEM
NumOccupied = 1
E_FERMI = 0.1
/
LATTICE
Angstrom
2 0 0
0 3 0
0 0 4
"""


def chain_blocks(count, size=2):
    """`count` R vectors with complex hoppings. An even count leaves out the home cell."""
    blocks = random_blocks(np.random.default_rng(count), size, 1, reach=count // 2)
    return {(n, 0, 0): block.round(6) for (n,), block in blocks.items() if n or count % 2}


def hr_dat(blocks, degeneracies=None, j_fastest=False, row="{:5}{:5}{:5}{:5}{:5}{:12.6f}{:12.6f}"):
    """The text that Wannier90 would write."""
    size = len(next(iter(blocks.values())))
    degeneracies = degeneracies or [1] * len(blocks)
    lines = [" written by a test", f"{size:12}", f"{len(blocks):12}"]
    for start in range(0, len(degeneracies), 15):
        lines.append("".join(f"{n:5}" for n in degeneracies[start : start + 15]))
    for (cell, block), weight in zip(blocks.items(), degeneracies, strict=False):
        for i, j in (pair if j_fastest else pair[::-1] for pair in np.ndindex(size, size)):
            value = block[i, j] * weight
            lines.append(row.format(*cell, i + 1, j + 1, value.real, value.imag))
    return "\n".join(lines) + "\n"


def tb_dat(blocks):
    lines = ["written by a test", "2 0 0", "0 3 0", "0 0 4", "2", str(len(blocks))]
    lines.append(" 1" * len(blocks))
    for cell, block in blocks.items():
        lines += ["", " ".join(map(str, cell))]
        lines += [
            f"{i + 1} {j + 1} {t.real:.8e} {t.imag:.8e}" for (i, j), t in np.ndenumerate(block)
        ]
    return "\n".join(lines) + "\n"


def wsvec_dat(blocks):
    """Shares each hopping to ±R equally with the cell ±(R + (0, 1, 0))."""
    lines = ["## use_ws_distance=.true."]
    for cell, block in blocks.items():
        for i, j in np.ndindex(block.shape):
            shifts = ["0 0 0", f"0 {np.sign(cell[0])} 0"] if cell[0] else ["0 0 0"]
            lines += [f"{cell[0]} 0 0 {i + 1} {j + 1}", str(len(shifts)), *shifts]
    return "\n".join(lines) + "\n"
