"""The entry point: finds a command, and turns a user's mistake into one sentence."""

import atexit
import codecs
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from srcld_dask import __version__
from srcld_dask.core.errors import SrcldError, SrcldWarning, suggest

# Each is the `command` of the module of its name, imported only when it is run.
_COMMANDS = {
    "demo": "Run every stage on synthetic tiles and draw the figure.",
    "run": "Run the stages that a TOML config describes.",
    "batch": "Take many samples through one recipe.",
    "stitch": "Register overlapping tiles into a store.",
    "preview": "Show the segmentation methods side by side on a few crops.",
    "train": "Train a pixel classifier on painted labels.",
    "segment": "Make a mask: by grey level, by boundaries or with a model.",
    "attach": "Bring a mask or a region from another tool into a store.",
    "check": "Measure a mask's error against labelled crops or marked lines.",
    "measure": "Count the chords of a mask, line by line.",
    "thickness": "Measure lath width and plate thickness, over all directions.",
    "map": "Map the size and direction of laths in cells.",
    "plot": "Draw the SR-CLD figure of a window.",
    "view": "Explore a specimen in the browser, and take it to a report.",
    "report": "Write one HTML file to send.",
    "export": "Write tables as CSV or a workbook, or the image or mask as OME-TIFF.",
    "zones": "List where the distribution changes, and the windows to look at.",
    "compare": "Draw samples together, and say whether they differ by more than chance.",
    "features": "Write feature vectors and their principal components.",
    "rose": "Draw chord lengths by direction.",
    "info": "Say what an image or a store holds.",
    "set-pixel-size": "Correct a store's pixel size, recomputing nothing.",
    "verify": "Name what is damaged or missing in a store.",
}


_SPELL_OUT = "srcld-spell-out"
_SPELLINGS = {"µ": "u", "μ": "u", "×": "x", "°": " deg", "σ": "sigma", "α": "alpha", "β": "beta"}
_SPELLINGS |= {"–": "-", "−": "-", "’": "'", "±": "+/-", "…": "...", "é": "e", "²": "^2"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(each) or ascii(each)[1:-1] for each in letters), error.end


codecs.register_error(_SPELL_OUT, _spell_out)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            ctx.fail(f"'{cmd_name}' is not a command. {suggest(cmd_name, _COMMANDS)}")
        return import_module(f"srcld_dask.cli.{cmd_name.replace('-', '_')}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def main(self, *arguments: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # Piped output is in the system's code page, which may lack µ, × or a file's letters.
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors=_SPELL_OUT)
        # Imports make a million lasting objects, which the garbage collector would keep scanning.
        gc.set_threshold(20_000)
        # Dask has a thread for each core already, and idle OpenBLAS threads spin for a while.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # On Windows Click would expand wildcards, even quoted ones that are meant for --pattern.
        return super().main(*arguments, **options | {"windows_expand_args": False})

    def invoke(self, ctx: click.Context) -> Any:
        with reporting(ctx):
            return super().invoke(ctx)


@contextmanager
def reporting(ctx: click.Context) -> Iterator[None]:
    """Send status lines and warnings to stderr, and end a user's mistake with exit status 2."""
    log = logging.getLogger("srcld_dask")
    handler = logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SrcldWarning)
            warnings.showwarning = _show_warning
            yield
    except BrokenPipeError:
        raise
    except (SrcldError, OSError) as error:
        click.echo(f"error: {error}", err=True)
        ctx.exit(2)
    except KeyboardInterrupt:
        click.echo("\nStopped. Repeat the command to continue from here.", err=True)
        ctx.exit(130)
    finally:
        log.removeHandler(handler)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    click.echo(f"warning: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="srcld")
def main() -> None:
    """Spatially-resolved chord length distributions, from tiles to a figure."""
    # Python's last collections would spend half a second on Numba's and Dask's objects.
    atexit.register(gc.freeze)
