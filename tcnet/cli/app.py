"""The entry point, which turns a user's mistake into one message and exit code 2."""

import gc
import importlib
import pkgutil
import sys
import warnings

import typer

from tcnet.cli import commands
from tcnet.cli.output import note, print_any_character
from tcnet.cli.recording_options import spread_files
from tcnet.errors import TcnetError, on_the_command_line

app = typer.Typer(
    help="How reliably does this neuron spike, and which current or synapse decides that?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        from importlib.metadata import version as installed

        print(f"tcnet {installed('tcnet')}")
        raise typer.Exit


# Each file in `commands` holds the command of its own name.
for _module in pkgutil.iter_modules(commands.__path__):
    _command = importlib.import_module(f"{commands.__name__}.{_module.name}")
    app.command()(getattr(_command, _module.name))


def main() -> None:
    """Run the command line."""
    with warnings.catch_warnings(), on_the_command_line():
        warnings.showwarning = lambda message, *_, **__: note(f"Note: {message}")
        try:
            app(spread_files(sys.argv[1:]), prog_name="tcnet")
        except TcnetError as error:
            note(f"Error: {error}")
            sys.exit(2)


def launch() -> None:
    """Run the command line as a process of its own."""
    # The libraries load very many lasting objects, and collecting them is a fifth of a short run.
    gc.set_threshold(200_000)
    print_any_character()
    try:
        main()
    finally:
        gc.freeze()
