"""`tcnet cache`."""

from datetime import datetime
from typing import Annotated

import typer

from tcnet.cli.output import JsonFlag, note, print_json, print_table


def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Remove the cached builds.")] = False,
    json: JsonFlag = False,
) -> None:
    """List or clear the compiled models."""
    from tcnet.engine.build import cache as builds

    if clear:
        builds.clear()
    rows = [
        (
            entry.label,
            round(entry.size / 1e6, 2),
            f"{datetime.fromtimestamp(entry.last_used):%Y-%m-%d %H:%M}",
            entry.folder.name,
        )
        for entry in builds.entries()
    ]
    header = ("model", "megabytes", "last_used", "folder")
    if json:
        listed = [dict(zip(header, row, strict=True)) for row in rows]
        print_json({"folder": str(builds.cache_folder()), "builds": listed})
        return
    note(f"{len(rows)} builds in {builds.cache_folder()}.")
    if megabytes := round(builds.size_of_parts() / 1e6):
        note(f"What makes further builds quicker takes another {megabytes} MB.")
    if rows:
        print_table(header, rows)
