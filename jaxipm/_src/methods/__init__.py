"""The rules for choosing a step, behind the interface in `base.py`."""

from jaxipm._src.methods.base import Method
from jaxipm._src.methods.homogeneous import Homogeneous
from jaxipm._src.methods.mehrotra import Mehrotra

NAMED_METHODS: dict[str, Method] = {"mehrotra": Mehrotra(), "homogeneous": Homogeneous()}
