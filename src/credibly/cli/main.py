"""The `credibly` command: registers the commands and turns errors into plain messages.

Command modules import the library inside their functions, which keeps `--help` quick.
"""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from credibly._version import __version__
from credibly.cli.backtest import backtest
from credibly.cli.build import build
from credibly.cli.compare import compare
from credibly.cli.credibility import buhlmann_straub, experience
from credibly.cli.demo import demo
from credibly.cli.explain import explain
from credibly.cli.fit import combine, fit
from credibly.cli.impact import impact
from credibly.cli.price import price
from credibly.cli.reserve import reserve
from credibly.cli.simulate import simulate
from credibly.cli.tariff import tariff
from credibly.errors import ConvergenceWarning, DataWarning, InputError


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:
            # Typer takes this for Ctrl-D at a prompt and says only "Aborted!". No command prompts.
            raise RuntimeError(f"A file or a connection ended early: {error}") from error


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo)
app.command()(build)
app.command()(fit)
app.command()(combine)
app.command()(price)
app.command()(explain)
app.command()(tariff)
app.command()(impact)
app.command()(simulate)
app.command()(compare)
app.command()(experience)
app.command()(buhlmann_straub)
app.command()(reserve)
app.command()(backtest)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"credibly {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bayesian non-life insurance pricing and reserving."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    atexit.register(gc.freeze)  # spares a last search for garbage, of up to a second
    # And the three or so full searches that the imports would set off.
    gc.set_threshold(*gc.get_threshold()[:2], 200)
    # Windows redirects output in its code page, which may lack a letter of a level's name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            app(prog_name="credibly")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
