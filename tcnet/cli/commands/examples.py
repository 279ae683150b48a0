"""`tcnet examples`."""

from pathlib import Path
from typing import Annotated

import typer

from tcnet.cli.output import JsonFlag, note, print_json, print_table


def examples(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write them into.")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Also replace examples that you have edited.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Write the example files that the manual uses."""
    from tcnet.examples import DESCRIPTIONS, write_examples

    write_examples(folder, overwrite)
    if json:
        print_json({"folder": str(folder), "files": DESCRIPTIONS})
        return
    print_table(("file", "holds"), DESCRIPTIONS.items())
    note("tcnet simulated the .csv files. They are not recordings of a real cell.")
