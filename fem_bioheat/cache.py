"""Where meshes and compiled forms are kept between runs."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path


def cache_folder(name: str) -> Path:
    """A writable folder under $FEM_BIOHEAT_CACHE, else the user's cache, else the system's temporary folder."""
    with suppress(OSError, RuntimeError):
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fem-bioheat"
        folder = Path(os.environ.get("FEM_BIOHEAT_CACHE") or home) / name
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    root = Path(tempfile.gettempdir()) / f"fem-bioheat-{os.getuid()}"
    root.mkdir(mode=0o700, exist_ok=True)
    if root.stat().st_uid != os.getuid():  # compiled code is loaded from here, so it must not be someone else's
        raise PermissionError(f"{root} belongs to another user. Set FEM_BIOHEAT_CACHE to a folder of your own.")
    (root / name).mkdir(exist_ok=True)
    return root / name
