"""Model files: MPS and CPLEX LP in, MPS out."""

from jaxipm._src.formats.model import Model
from jaxipm._src.formats.reading import read
from jaxipm._src.formats.writing import write

__all__ = ["Model", "read", "write"]
