"""The rules for choosing a step, behind the interface in `base.py`."""

from jaxipm._src.ipm.methods.base import Method
from jaxipm._src.ipm.methods.homogeneous import Homogeneous
from jaxipm._src.ipm.methods.hughes import Hughes
from jaxipm._src.ipm.methods.mehrotra import Mehrotra
from jaxipm._src.ipm.methods.primal_dual import PrimalDual
from jaxipm._src.ipm.methods.quasicentral import Quasicentral

NAMED_METHODS: dict[str, Method] = {
    "mehrotra": Mehrotra(),
    "primal-dual": PrimalDual(),
    "quasicentral": Quasicentral(),
    "hughes": Hughes(),
    "homogeneous": Homogeneous(),
}
