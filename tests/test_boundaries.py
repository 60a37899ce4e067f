"""A kind of side that is not built must stop a run, and never pass for another kind."""

from enum import Enum

import pytest
from helpers import gas, posed

import sgmpi
from sgmpi.boundaries import BOUNDARIES, Boundaries, FieldBoundary, ParticleBoundary, Side

Later = Enum("Later", "ABSORBING FLOATING")
WALL = BOUNDARIES["reflecting"].low


def test_each_choice_answers_for_the_particles_and_for_the_field():
    answers = {name: (b.periodic, b.mirrored, b.conducting) for name, b in BOUNDARIES.items()}
    assert answers == {"periodic": (True, False, False), "reflecting": (False, True, True)}


@pytest.mark.parametrize(
    "side",
    [
        Side(Later.ABSORBING, FieldBoundary.DIRICHLET),
        Side(ParticleBoundary.REFLECTING, Later.FLOATING),
        BOUNDARIES["periodic"].low,
    ],
    ids=["absorbing", "floating", "half periodic"],
)
def test_a_side_that_is_not_built_stops_the_run(side, monkeypatch):
    monkeypatch.setitem(BOUNDARIES, "reflecting", Boundaries(WALL, side))
    with pytest.raises(NotImplementedError, match="is not built"):
        sgmpi.run(posed(gas(), domain__boundary="reflecting"))
