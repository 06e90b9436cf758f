"""assortopt's LP back ends. Importing this package registers them."""

from assortopt.backends.registry import register_unloadable

from . import cbc, glpk

try:
    from . import highs
except ImportError as error:  # It must not take the others down, nor pass for one that is unknown.
    register_unloadable(
        ["highs", "highs-direct"],
        f"importing highspy gave {error!r}. Another package with its own copy of HiGHS, such as "
        "OR-Tools, can cause this. Try `pip install --upgrade highspy`",
    )

__all__ = ["cbc", "glpk", "highs"]
