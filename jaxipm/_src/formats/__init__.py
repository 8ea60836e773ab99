"""Model files: MPS and CPLEX LP in, MPS out."""

from jaxipm._src.formats.model import Model
from jaxipm._src.formats.mps_writer import write
from jaxipm._src.formats.reading import read

__all__ = ["Model", "read", "write"]
