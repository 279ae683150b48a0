"""Resuming a folder that the first release made, whose command now runs a control too."""

import json
import warnings

import numpy as np
import pytest
from sweeps.studies import chunk_files, rows, run


def notes_on_resuming(folder, shift):
    """The folder's spikes are moved by `shift` seconds, as another simulator might give them."""
    run(folder)
    manifest = json.loads((folder / "sweep.json").read_text())
    manifest["versions"] = [{"tcnet": "0.1.0"}]
    (folder / "sweep.json").write_text(json.dumps(manifest))
    for path in chunk_files(folder):
        with np.load(path) as stored:
            arrays = {**stored, "times.cell": stored["times.cell"] + shift}
        np.savez(path, **arrays)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        run(folder, measures="isi_reliability_driven")
    return " ".join(str(note.message) for note in notes)


@pytest.mark.parametrize(("shift", "is_advised"), [(-3e-6, False), (-1e-3, True)])
def test_a_fresh_start_is_advised_only_if_the_spikes_differ(tmp_path, shift, is_advised):
    notes = notes_on_resuming(tmp_path, shift)
    assert ("corrected its simulator" in notes) == ("overwrite" in notes) == is_advised
    # Programs read these by position, so any new column goes after them.
    assert ",".join(rows(tmp_path)[0]).startswith(
        "I_app,g_leak,rate_hz,isi_reliability_driven,isi_reliability_control,"
        "isi_reliability_driven_low,isi_reliability_driven_high,isi_reliability_driven_p,"
        "status,point,model,units"
    )
