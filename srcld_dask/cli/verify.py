from pathlib import Path

import click

from srcld_dask.cli.flags import PATH, computes


@click.command("verify")
@click.argument("store", type=PATH)
@computes
def command(store: Path) -> None:
    """Name what is damaged or missing in STORE, changing nothing. The exit status is then 1."""
    from srcld_dask.api.verify import verify

    verdict = verify(store)
    for mark, lines in (("ok", verdict.sound), ("note", verdict.notes), ("FAULT", verdict.faults)):
        for line in lines:
            click.echo(f"{mark:<6}{line}.")
    if not verdict.faults:
        click.echo(f"{store} is intact.")
        return
    click.echo(
        f"{store} has {len(verdict.faults):,} fault{'s' * (len(verdict.faults) > 1)}. Repeat the "
        "commands that made it: they redo only what is damaged, missing or stale."
    )
    raise click.exceptions.Exit(1)
