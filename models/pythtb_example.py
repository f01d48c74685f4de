"""Strained graphene in PythTB 1.8 or 2.x.

diracfinder find pythtb_example.py:model
diracfinder track pythtb_example.py:honeycomb --vary t3=1:3
"""

import numpy as np
import pythtb


def honeycomb(t3=1.0):
    """Graphene whose third bond has the size t3."""
    lattice = [[1, 0], [1 / 2, np.sqrt(3) / 2]]
    orbitals = [[1 / 3, 1 / 3], [2 / 3, 2 / 3]]
    if hasattr(pythtb, "TBModel"):
        graphene = pythtb.TBModel(pythtb.Lattice(lattice, orbitals, periodic_dirs=[0, 1]))
    else:
        graphene = pythtb.tb_model(2, 2, lattice, orbitals)
    graphene.set_hop(-t3, 0, 1, [0, 0])
    graphene.set_hop(-1.0, 0, 1, [-1, 0])
    graphene.set_hop(-1.0, 0, 1, [0, -1])
    return graphene


model = honeycomb()

if __name__ == "__main__":
    import diracfinder as df

    print(df.find(model))
