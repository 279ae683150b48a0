"""`tcnet inspect`: what a file holds, and a command that would score it."""

from dataclasses import asdict
from typing import Annotated

from typer import Argument

import tcnet
from tcnet.cli.output import JsonFlag, print_json


def inspect(
    files: Annotated[list[str], Argument(metavar="FILE", help="A recording or a sorter's folder.")],
    as_json: JsonFlag = False,
) -> None:
    """Say what a file holds, and print a command that would score it."""
    found = tcnet.io.inspect_file(files)
    if as_json:
        print_json(asdict(found))
    else:
        print(found)
