"""Where compiled code is kept from one run to the next."""

import os
import tempfile
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(name: str) -> Path | None:
    """A writable folder in the user's cache, or None: everything runs without one, only slower."""
    folder = Path(os.environ.get("EXPT_CACHE_DIR") or user_cache_path("expt")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder
