"""Write a file whole, or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from assortopt.errors import StorageError


@contextmanager
def writing(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[Path]:
    """A draft beside `path`, which takes its place if the block ends well."""
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.draft{target.suffix}")
    try:
        if not overwrite and target.exists():
            raise FileExistsError
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if overwrite and target.exists():
            shutil.copymode(target, draft)
        _publish(draft, target, overwrite)
    except FileExistsError:
        raise StorageError(f"{path} exists already, and will not be overwritten") from None
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _publish(draft: Path, target: Path, overwrite: bool) -> None:
    if overwrite:
        draft.replace(target)
    else:
        try:
            os.link(draft, target)  # Unlike a rename, this fails if someone else was quicker.
        except FileExistsError:
            raise
        except OSError:  # The file system has no links.
            target.touch(exist_ok=False)
            draft.replace(target)
    with suppress(OSError):  # Windows cannot sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
