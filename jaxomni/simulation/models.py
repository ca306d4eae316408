"""The engine's model for a shop or a network."""

from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.units import Units
from jaxomni.network.model import NetworkModel
from jaxomni.shop.gates import Gates
from jaxomni.shop.model import Shop


def model_of(
    problem: AnyProblem, gated: bool = True, typical: Units | None = None
) -> Shop | NetworkModel:
    if isinstance(problem, Network):
        return NetworkModel(problem, Gates(gated), typical)
    return Shop(problem, Gates(gated), typical)
