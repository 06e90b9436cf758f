"""Back ends by name."""

from collections.abc import Callable

from assortopt.backends.solver import Solver
from assortopt.errors import InputError, SolverError, did_you_mean, quote
from assortopt.registry import Registered, Registry

SOLVERS: Registry[Solver] = Registry(Solver)


def register_solver(name: str) -> Callable[[Registered], Registered]:
    """A class decorator that makes a `Solver` usable as `solver=name`."""
    return SOLVERS.register(name)


def available_solvers() -> list[str]:
    """The registered back ends that work on this machine."""
    return sorted(name for name, solver in SOLVERS.classes().items() if solver().available())


def find_solver(name: str) -> Solver:
    """The back end registered under `name`, or else Pyomo's solver of that name."""
    if not isinstance(name, str):
        raise InputError(f"solver must be a name, such as 'highs', not {quote(name)}")
    registered = SOLVERS.classes()
    if name in registered:
        solver = registered[name]()
    else:
        from assortopt.backends.pyomo_solver import PyomoSolver, pyomo_knows

        if not pyomo_knows(name):
            raise SolverError(
                f"there is no solver {quote(name)}.{did_you_mean(name, registered)} "
                f"Installed here: {', '.join(available_solvers())}"
            )
        solver = PyomoSolver(name)
    if not solver.available():
        raise SolverError(f"solver {quote(name)} is not installed. {solver.install_hint}".strip())
    return solver
