"""The searches whose answers are pinned. `python pinned.py FILE.json` writes those answers.

fixtures/answers-0.2.0.json holds what that release gave. It uses only public names.
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import zoo
from helpers import DATA, ROOT, builtin

import diracfinder as df

MODELS = {file.stem: (partial(df.load, file.stem), {}) for file in (ROOT / "models").glob("*.toml")}
MODELS = dict(sorted(MODELS.items())) | {
    "semi-Dirac": (partial(builtin, "merging", p=0.5), {}),
    "split double Weyl": (partial(builtin, "double-weyl", delta=0.01), {}),
    "alpha-t3": (partial(zoo.alpha_t3, 0.5), {}),
    "aba-trilayer": (zoo.aba_trilayer, {}),
    "biased-bilayer": (zoo.biased_bilayer, {"occupied": 2}),
    "sliding-bilayer": (partial(zoo.sliding_bilayer, 0.02), {"occupied": 2}),
    "honeycomb-t3": (partial(zoo.honeycomb_t3, 0.4), {}),
    "rashba-graphene": (partial(zoo.rashba_graphene, 0.3), {}),
    "graphite": (zoo.graphite, {"occupied": 2}),
    "lieb with on-site energy": (partial(zoo.lieb, 0.3), {}),
    "spin-1": (partial(zoo.spin_one, 2), {}),
    "charge-4": (zoo.charge_four, {}),
    "t2g": (zoo.t2g, {"occupied": 1}),
    "triple-point-metal": (zoo.triple_point_metal, {}),
    "nodal-chain": (zoo.nodal_chain, {}),
    "hopf-link": (zoo.hopf_link, {}),
    "slab": (partial(zoo.slab, 6), {"energy": (1.3, 1.7)}),
    "ribbon": (partial(zoo.ribbon, 20), {}),
}


def material(file, occupied, symmetrized=False):
    def build():
        return df.load(DATA / file).symmetrized() if symmetrized else df.load(DATA / file)

    return build, {"occupied": occupied}


MATERIALS = {
    "ZrTe": material("zrte/wt.in", 8),
    "ZrSiS": material("zrsis/wannier90_hr.dat_nsymm16.gz", [10, 12]),
    "MoS2": material("mos2/wt.in", 28),
    "Bi2Se3": material("bi2se3/wt.in", 18),
    "graphene, fitted": material("graphene/wt.in", 1),
    "twisted bilayer": material("tbg-244/wt.in", 122),
    "ZrTe, symmetrised": material("zrte/wt.in", 8, True),
    "Pt, symmetrised": material("pt/wt.in", 6, True),
    "MoS2, symmetrised": material("mos2/wt.in", 28, True),
    "Bi2Se3, symmetrised": material("bi2se3/wt.in", 18, True),
    "silicon, symmetrised": material("silicon/silicon.win", [1, 2, 3, 4], True),
}


def answer_of(name):
    """For each kind of item, a list of [what it is, numbers that place it]."""
    build, options = (MODELS | MATERIALS)[name]
    result = df.find(build(), workers=1, **options)

    def size(line):
        return [np.linalg.norm(np.diff(line.k, axis=0), axis=1).sum() * (line.dimension == 1)]

    def rows(records, fields, numbers):
        return [
            [
                " ".join(str(getattr(r, field)) for field in fields.split()),
                np.round(numbers(r), 9).tolist(),
            ]
            for r in records
        ]

    return {
        "points": rows(result.points, "label bands charge winding location", lambda p: p.k),
        "junctions": rows(result.junctions, "label bands location", lambda j: j.k),
        "manifolds": rows(result.manifolds, "label bands closed location", size),
    }


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(answer_of(name))}" for name in MODELS | MATERIALS]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
