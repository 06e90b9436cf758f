"""assortopt's LP back ends. Importing this package registers them."""

from . import cbc, glpk, highs

__all__ = ["cbc", "glpk", "highs"]
