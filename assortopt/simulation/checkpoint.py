"""A file of finished runs, so that an interrupted study can go on where it stopped."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FunctionType
from typing import IO, Any

import numpy as np
import pandas as pd
from scipy import sparse

from assortopt.errors import StorageError

FORMAT, VERSION = "assortopt-checkpoint", 1


class Checkpoint:
    """JSON lines: a header, then `[key, result]` for each finished run."""

    def __init__(self, file: IO[bytes] | None = None) -> None:
        self._file = file
        self.results: dict[str, Any] = {}

    def add(self, key: str, result: Any) -> None:
        self.results[key] = result
        self._write([key, result])

    def _write(self, record: Any) -> None:
        if self._file is not None:
            try:
                self._file.write(json.dumps(record).encode() + b"\n")
                self._file.flush()
            except OSError as error:
                raise StorageError(f"cannot write {self._file.name}: {error.strerror}") from None

    def _read(self, file: IO[bytes]) -> None:
        file.seek(0)
        if not (first := file.readline(1000)):
            self._write({"format": FORMAT, "version": VERSION})
            return
        if not first.startswith(f'{{"format": "{FORMAT}"'.encode()):
            raise StorageError(f"{file.name} is not an assortopt checkpoint")
        *lines, torn = file.read().split(b"\n")
        try:
            if json.loads(first)["version"] != VERSION:
                raise StorageError(f"{file.name} comes from a newer assortopt; upgrade to use it")
            self.results = dict(map(json.loads, lines))
        except (ValueError, TypeError, KeyError):
            raise StorageError(f"{file.name} is damaged; delete it to start afresh") from None
        file.truncate(file.tell() - len(torn))  # A kill can leave half a line.


@contextmanager
def open_checkpoint(path: str | os.PathLike[str] | None) -> Iterator[Checkpoint]:
    if path is None:
        yield Checkpoint()
        return
    try:
        file = Path(path).open("a+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise StorageError(f"cannot open {path}: {error.strerror}") from None
    with file:
        checkpoint = Checkpoint(file)
        checkpoint._read(file)
        yield checkpoint
        os.fsync(file.fileno())


#: Stored keys know these classes by other names.
_NAMES_IN_KEYS = {"Logits": "Demand"}


def fingerprint(*values: object) -> str:
    """A digest that is the same in every process, so that a result serves only its own question."""
    digest = hashlib.sha256()
    for part in _parts(values, depth=0):
        digest.update(part if isinstance(part, bytes) else f"<{part}>".encode(errors="replace"))
    return digest.hexdigest()[:20]


def _parts(value: Any, depth: int) -> Iterator[bytes | str]:
    inside: Any = ()
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield value.astype(float).tobytes()
    elif value is None or isinstance(value, str | bytes | int | float | np.generic | range):
        yield str(value)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(fingerprint, value))
    elif isinstance(value, list | tuple | np.ndarray | pd.Index):
        inside = list(value)
    elif isinstance(value, Mapping):
        inside = list(value.items())
    elif isinstance(value, pd.Series):
        inside = (value.index, value.to_numpy())
    elif isinstance(value, sparse.csr_array):
        inside = (value.indptr, value.indices, value.data)
    elif isinstance(value, FunctionType):
        inside = (
            value.__code__,
            value.__defaults__,
            [c.cell_contents for c in value.__closure__ or ()],
        )
    elif isinstance(value, CodeType):
        inside = (value.co_code, value.co_consts, value.co_names)
    else:
        yield _NAMES_IN_KEYS.get(type(value).__name__, type(value).__name__)
        if dataclasses.is_dataclass(value):
            inside = [
                getattr(value, field.name) for field in dataclasses.fields(value) if field.compare
            ]
        else:
            inside = list(getattr(value, "__dict__", {}).items())
    for item in inside if depth < 12 else ():
        yield from _parts(item, depth + 1)
