import shutil
import sys

import pytest
from files.planting import ANALYZE, EXPLAIN, SWEEP


@pytest.fixture(scope="session")
def earlier(tmp_path_factory):
    """A function that copies a command's finished folder to a path."""
    from tcnet.cli.app import main

    made = {}

    def copy(name, to):
        if name not in made:
            made[name] = tmp_path_factory.mktemp(name)
            command = {"sweep": SWEEP, "explain": EXPLAIN, "analyze": ANALYZE}[name]
            with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
                patch.setattr(sys, "argv", ["tcnet", *map(str, command), "--out", str(made[name])])
                main()
            assert stop.value.code == 0
        return shutil.copytree(made[name], to, dirs_exist_ok=True)

    return copy
