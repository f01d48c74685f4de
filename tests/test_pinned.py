"""Counts, labels, places and charges are those of release 0.2.0."""

import json

import pytest
from helpers import ROOT, distances, needs_data
from pinned import MATERIALS, answer_of

ANSWERS = json.loads((ROOT / "tests" / "fixtures" / "answers-0.2.0.json").read_text())


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[needs_data] * (name in MATERIALS)) for name in ANSWERS]
)
def test_the_answer_stays(name):
    answer, pinned = answer_of(name), ANSWERS[name]
    for kind in pinned:
        assert sorted(what for what, _ in answer[kind]) == sorted(what for what, _ in pinned[kind])
    for kind in "points", "junctions":
        for what, k in pinned[kind]:
            assert distances([k], [own for same, own in answer[kind] if same == what]).min() < 2e-6
    for ours, theirs in zip(sorted(answer["manifolds"]), sorted(pinned["manifolds"]), strict=True):
        assert ours[1] == pytest.approx(theirs[1], abs=0.01)
