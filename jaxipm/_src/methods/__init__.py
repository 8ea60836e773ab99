"""The rules for choosing a step, behind the interface in `base.py`."""

from jaxipm._src.methods.base import Method
from jaxipm._src.methods.homogeneous import Homogeneous
from jaxipm._src.methods.hughes import Hughes
from jaxipm._src.methods.mehrotra import Mehrotra
from jaxipm._src.methods.primal_dual import PrimalDual
from jaxipm._src.methods.quasicentral import Quasicentral

NAMED_METHODS: dict[str, Method] = {
    "mehrotra": Mehrotra(),
    "primal-dual": PrimalDual(),
    "quasicentral": Quasicentral(),
    "hughes": Hughes(),
    "homogeneous": Homogeneous(),
}
