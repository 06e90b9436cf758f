"""Every error and warning that the library raises, and the phrases their messages share."""

import difflib
import importlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from types import ModuleType


class AssortoptError(Exception):
    """Base class of all errors that the library raises."""


class InputError(AssortoptError, ValueError):
    """An argument, a table or a file is wrong. The message names the item."""

    def __init__(self, *problems: str, count: int | None = None) -> None:
        super().__init__(*problems)
        #: All that was found wrong. The message gives the first.
        self.problems = problems
        #: How many there are. One entry of `problems` may stand for many that are alike.
        self.count = len(problems) if count is None else count

    def __str__(self) -> str:
        more = self.count - 1
        others = f" (and {more:,} more problem{'s' * (more > 1)})" if more > 0 else ""
        return "".join(self.problems[:1]) + others


class SolverError(AssortoptError):
    """A solver or an oracle is missing, has failed, or has broken its contract."""


class InfeasibleError(SolverError):
    """A host model has no feasible solution."""


class UnboundedError(SolverError):
    """A host model's objective can improve without limit."""


class StorageError(AssortoptError):
    """A file could not be read or written. It was left as it was."""


class SoldOut(AssortoptError):
    """The chosen product ran out between the offer and the answer. The choice is still learned."""


class HorizonReached(AssortoptError):
    """Every customer of the horizon has had an offer."""


class AssortoptWarning(UserWarning):
    """A result is valid, but says less than it seems to."""


class Problems:
    """Collects what is wrong with some input, so that the user can hear all of it at once."""

    def __init__(self) -> None:
        #: Each problem, and how many it stands for.
        self.found: dict[str, int] = {}

    def add(self, problem: str, count: int = 1) -> None:
        self.found[problem] = count

    @contextmanager
    def collect(self, prefix: str = "") -> Iterator[None]:
        """Note an `InputError` from the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            for problem in error.problems[:-1]:
                self.add(prefix + problem)
            self.add(prefix + error.problems[-1], error.count - len(error.problems) + 1)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found, count=sum(self.found.values()))


def quote(value: object) -> str:
    """Show a label or a cell in a message: as typed, and short."""
    if isinstance(value, str):
        return f"'{printable(value if len(value) <= 80 else value[:77] + '...')}'"
    return printable(str(value))[:80]


def a_kind_of(value: object) -> str:
    """Name a value's type in a message, with its article."""
    if value is None:
        return "None"
    name = type(value).__name__
    return f"an {name}" if name[0].lower() in "aeiou" else f"a {name}"


def printable(text: str) -> str:
    """Spell out the control characters that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(repr(c)[1:-1] if c < " " or "\x7f" <= c <= "\x9f" else c for c in text)


def listing(labels: Sequence[object], most: int = 5) -> str:
    """Name the first few labels, and count the others."""
    named = ", ".join(map(quote, labels[:most]))
    return named if len(labels) <= most else f"{named} and {len(labels) - most:,} more"


def did_you_mean(word: object, known: Iterable[object]) -> str:
    """A sentence that suggests the closest known name, or nothing."""
    spelled = {str(name).casefold(): name for name in islice(known, 20_000)}
    for close in difflib.get_close_matches(str(word).casefold()[:200], spelled, n=1, cutoff=0.7):
        if str(spelled[close]) == str(word):
            return f" It is {a_kind_of(spelled[close])} there, not {a_kind_of(word)}."
        return f" Did you mean {quote(spelled[close])}?"
    return ""


def check_keys(entry: Iterable[object], known: Collection[str], where: str) -> None:
    problems = Problems()
    for key in entry:
        if key not in known:
            hint = did_you_mean(key, known) or f" It takes {', '.join(known)}."
            problems.add(f"{where} has no setting {quote(key)}.{hint}")
    problems.raise_any()


def import_extra(module: str, extra: str) -> ModuleType:
    """Load an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise AssortoptError(
            f"this needs {module.split('.')[0]}, which comes with assortopt's '{extra}' extra. "
            f'In the assortopt folder, run: pip install ".[{extra}]"'
        ) from error
