"""Writing a file so that it is never seen half written."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil

from .errors import ModelError

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, data: bytes) -> None:
    """Whenever the process dies, ``path`` holds either what it held before or all of ``data``."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".bsddp-{secrets.token_hex(6)}.tmp")
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
            with open(path, "wb") as stream:
                stream.write(data)
            return
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise ModelError(f"Cannot write {os.fspath(path)}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)
