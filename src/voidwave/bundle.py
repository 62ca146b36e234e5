"""The workflow, the example and the kernels' source, wherever this copy of voidwave keeps them."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent

ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
"""Inside the package when it came from a wheel; the checkout when it is an editable install."""
