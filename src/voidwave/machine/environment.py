"""Keeping the user's own set-up from breaking a run. It must load before the libraries do."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

OF_A_NOTEBOOK = ("MPLBACKEND", "PLOTLY_RENDERER", "PYVISTA_JUPYTER_BACKEND", "PYVISTA_PLOT_THEME")
"""They name what draws on a screen, which this environment may lack. We only write files."""
CACHES = {
    "XDG_CACHE_HOME": ".cache",
    "MPLCONFIGDIR": ".config/matplotlib",
    "CUPY_CACHE_DIR": ".cupy/kernel_cache",
}
"""Where Snakemake, Matplotlib and CuPy write, and where in the home folder that is by default."""


def settle_in() -> None:
    """Jobs inherit what is set here."""
    for name in OF_A_NOTEBOOK:
        os.environ.pop(name, None)
    home = Path(os.path.expanduser("~"))  # noqa: PTH111, since Path.home may raise
    barred = [
        n
        for n, usual in CACHES.items()
        if not _can_be_made(Path(os.environ.get(n) or home / usual))
    ]
    if barred:
        folder = tempfile.mkdtemp(prefix="voidwave-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ.update({name: str(Path(folder, name.lower())) for name in barred})


def _can_be_made(folder: Path) -> bool:
    there = next(each for each in (folder, *folder.absolute().parents) if os.path.exists(each))  # noqa: PTH110
    return there.is_dir() and os.access(there, os.W_OK | os.X_OK)
