"""Twisted bilayer graphene in plane waves: a polynomial of first degree in k, with 192 bands.

    diracfinder find models/moire.py:bilayer --occupied 96
    diracfinder track models/moire.py:bilayer --occupied 96 --vary beta=0:0.15

The model is that of R. Bistritzer and A. H. MacDonald, PNAS 108, 12233 (2011), with v = kθ = 1 and
unrotated Pauli matrices. alpha is the AB coupling, kappa the ratio of AA to AB, and beta makes one
of the three couplings stronger, as strain does.
"""

import numpy as np

import diracfinder as df

CUTOFF = 6.1  # on the distance of a plane wave from the centre of a hexagon
SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
ANGLES = 2 * np.pi / 3 * np.arange(3)
Q = np.column_stack([np.sin(ANGLES), -np.cos(ANGLES)])

_lattice = (np.indices((21, 21)).reshape(2, -1).T - 10) @ (Q[1:] - Q[0])
_layers = [_lattice, _lattice + Q[0]]
_layers = [own[np.hypot(*(own - [3**0.5 / 2, -0.5]).T) < CUTOFF] for own in _layers]
SITES = np.vstack(_layers)
IN_FIRST_LAYER = np.arange(len(SITES)) < len(_layers[0])
# For each of the three q: which site of the first layer couples to which of the second.
LINKS = [np.isclose(SITES[:, None] + q, SITES).all(axis=2) & IN_FIRST_LAYER[:, None] for q in Q]


def hamiltonian(kx, ky, alpha=0.5, kappa=0.0, beta=0.0):
    """Each plane wave has a Dirac cone, and three couplings to the other layer."""
    cones = sum(map(np.kron, [np.diag(kx - SITES[:, 0]), np.diag(ky - SITES[:, 1])], SIGMA))
    couplings = sum(
        strength * np.kron(links, kappa * np.eye(2) + np.cos(a) * SIGMA[0] + np.sin(a) * SIGMA[1])
        for strength, links, a in zip([1 + beta, 1, 1], LINKS, ANGLES, strict=True)
    )
    return cones + alpha * (couplings + couplings.conj().T)


# The box holds one pair of the moiré zone's corners, at (0, 0) and (0, -1).
bilayer = df.Model.from_function(hamiltonian, box={"kx": (-0.5, 0.5), "ky": (-1.25, 0.25)})
