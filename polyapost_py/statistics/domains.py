"""Statistics and facts that were pickled by release 0.3 look for their domains here."""

from ..design.domains import Chosen, Compared, Masked, OneOf

__all__ = ["Chosen", "Compared", "Masked", "OneOf"]
