import os
import subprocess
import sys

import numpy as np
import pytest
from runs import lopsided

from voidwave.cli.console import log, reported

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def test_accents_work_where_python_is_held_to_ascii(here):
    np.save("é.npy", lopsided())
    config = "name: pièce\nscan: {path: é.npy, voxel_size: 500 µm}\nacquisition: {frequency: 3e5}"
    (here / "ü.yaml").write_text(config, "utf-8")
    command = [sys.executable, "-m", "voidwave", "ingest", "ü.yaml"]
    done = subprocess.run(command, env=os.environ | ASCII, capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (here / "results/pièce/scan.h5").exists()


def test_a_letter_that_the_locale_lacks_gets_one_message(capsys, monkeypatch):
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)
    level = log.level
    with pytest.raises(SystemExit), reported():
        "results/łódź".encode("latin-1")
    log.setLevel(level)
    assert "LC_ALL=C.UTF-8" in capsys.readouterr().err
