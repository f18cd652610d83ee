"""The field's file formats: StochOptFormat, MSPFormat and SDDP.jl's cuts."""

from .cuts import read_cuts, write_cuts
from .reading import read
from .sof_writer import write
from .validation import write_validation

__all__ = ["read", "read_cuts", "write", "write_cuts", "write_validation"]
