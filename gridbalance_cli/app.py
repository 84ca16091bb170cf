"""The commands, in the order that `--help` lists them."""

from typing import Annotated

import typer

from gridbalance_cli.base_command import Command
from gridbalance_cli.commands.compare import compare
from gridbalance_cli.commands.export import export
from gridbalance_cli.commands.fit import fit
from gridbalance_cli.commands.paper import paper
from gridbalance_cli.commands.replay import replay
from gridbalance_cli.commands.sample import sample
from gridbalance_cli.commands.scenarios import scenarios
from gridbalance_cli.commands.solve import solve
from gridbalance_cli.commands.suite import suite
from gridbalance_cli.commands.sweep import sweep
from gridbalance_cli.commands.train import train
from gridbalance_cli.commands.value import value

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    solve,
    compare,
    train,
    suite,
    export,
    value,
    fit,
    replay,
    sample,
    sweep,
    paper,
    scenarios,
):
    app.command(cls=Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        from gridbalance_env import __version__

        print(__version__)
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """A power-grid benchmark for reinforcement learning whose optimum is known."""
