"""The field's file formats: StochOptFormat, MSPFormat and SDDP.jl's cuts."""

from .reading import read
from .sof_writer import write

__all__ = ["read", "write"]
