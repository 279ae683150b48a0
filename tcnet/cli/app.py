"""The entry point, which turns a user's mistake into one message and exit code 2."""

import gc
import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path

import typer

from tcnet.cli import commands
from tcnet.cli.output import note, outlast_broken_streams, print_any_character
from tcnet.cli.recording_options import spread_files
from tcnet.errors import TcnetError, on_the_command_line
from tcnet.files import check_output, reading

# The --out of these names a folder, whose files they check themselves.
_WRITE_FOLDERS = "analyze", "explain", "sweep"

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


def _with_files_checked(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with its outputs checked first. Any other file that it is given is an input."""

    @wraps(command)
    def checked(**given: object) -> None:
        outputs = {key: path for key in ("out", "plot") if isinstance(path := given.get(key), Path)}
        others = (value for key, value in given.items() if key not in outputs)
        words = [word for each in others for word in (each if isinstance(each, list) else [each])]
        if len(set(map(os.path.realpath, outputs.values()))) < len(outputs):
            raise TcnetError(
                f"--out and --plot both name {outputs['out']}. Give each its own name."
            )
        with reading(*words):
            for key, path in outputs.items():
                if key == "plot" or command.__name__ not in _WRITE_FOLDERS:
                    check_output(path)
            command(**given)

    return checked


# Each file in `commands` holds the command of its own name.
for _module in pkgutil.iter_modules(commands.__path__):
    _command = importlib.import_module(f"{commands.__name__}.{_module.name}")
    app.command()(_with_files_checked(getattr(_command, _module.name)))


def main() -> None:
    """Run the command line."""
    with warnings.catch_warnings(), on_the_command_line():
        warnings.showwarning = lambda message, *_, **__: note(f"Note: {message}")
        try:
            app(spread_files(sys.argv[1:]), prog_name="tcnet")
        except TcnetError as error:
            note(f"Error: {error}")
            sys.exit(2)
        except OSError as error:
            if not error.strerror:
                raise
            about = f"Cannot use {error.filename}" if error.filename else "The system refused"
            note(f"Error: {about}: {error.strerror}.")
            sys.exit(2)
        except MemoryError as error:
            # Its frames hold what filled the memory.
            error.__traceback__ = None
            note("Error: Memory ran out. Use fewer cells, trials or samples, or allow more memory.")
            sys.exit(2)
        except RecursionError:
            note("Error: An input is nested too deeply. Use fewer levels of brackets in it.")
            sys.exit(2)


def launch() -> None:
    """Run the command line as a process of its own."""
    # The libraries load very many lasting objects, and collecting them is a fifth of a short run.
    gc.set_threshold(200_000)
    stdout = outlast_broken_streams()
    print_any_character()
    try:
        main()
    finally:
        gc.freeze()
        sys.stdout.flush()
        _exit_if_output_is_lost(stdout.failure)


def _exit_if_output_is_lost(failure: OSError | None) -> None:
    if isinstance(failure, BrokenPipeError):
        # A reader such as `head` has had enough, which needs no message.
        sys.exit(1)
    if failure:
        note(f"Error: Cannot print the result: {failure.strerror}. Send it somewhere else.")
        sys.exit(2)
