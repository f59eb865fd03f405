import pytest

import islands
from islands.methods import Auto, Coordinate
from islands.methods.auto import settings
from islands.methods.bfgs.part import BFGSPart
from islands.methods.cmaes.part import CMAESPart
from islands.methods.part import Part, Weights
from islands.methods.quadratic.part import QuadraticPart


class NewPart(Part):
    name, priority, priority_for_x0 = "new", -1, 9

    def weights(self, case, beside):
        return Weights(9, 9, 9, 9)

    def island(self, case, budget):
        return Coordinate(), 5


@pytest.fixture(
    params=[False, pytest.param(True, marks=pytest.mark.slow)], ids=["today", "changed"]
)
def auto_has_changed(request, monkeypatch):
    """If so, it has another part, and other rules for those that it had."""
    if request.param:
        monkeypatch.setitem(settings.PARTS, "new", NewPart())
        monkeypatch.setitem(Auto.__init__.__kwdefaults__, "parts", tuple(settings.PARTS))
        monkeypatch.setattr("islands.methods._defaults", lambda make: make())
        monkeypatch.setattr(QuadraticPart, "suits", lambda *_: False)
        monkeypatch.setattr(CMAESPart, "weights", lambda *_: Weights(30, 3, 1, 1))
        monkeypatch.setattr(BFGSPart, "island", lambda *_: (islands.BFGS(hops=0.1), 4))
    return request.param
