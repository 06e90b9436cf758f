"""Write a file whole, or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from assortopt.errors import InputError, StorageError, import_extra


def check_target(path: str | os.PathLike[str], endings: Sequence[str]) -> str:
    """The file's ending, if the file can be written. Ask before the work that would be lost."""
    ending = Path(path).suffix.lower()
    if ending not in endings:
        raise InputError(
            f"cannot tell what to write to {path}; end its name in {', '.join(endings)}"
        )
    if not Path(path).parent.is_dir():
        raise StorageError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if ending == ".html":
        import_extra("matplotlib", "plot")
    return ending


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
