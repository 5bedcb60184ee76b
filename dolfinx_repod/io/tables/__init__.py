"""Tables as people keep them: delimited text and workbooks."""

from .reading import read_parameters
from .sheets import write_csv

__all__ = ["read_parameters", "write_csv"]
