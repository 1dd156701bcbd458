"""Flags that commands share, and flags made from a verb's options."""

import functools
import glob
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_origin

import click

from srcld_dask.core.options import Options
from srcld_dask.core.paths import is_url

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _PathOrUrl(click.Path):
    """A URL stays text, as `Path` would fold its two slashes into one."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if is_url(value) else super().convert(value, param, ctx)


PATH = _PathOrUrl(path_type=Path)


def with_wildcards(context: click.Context, parameter: click.Parameter, paths: Any) -> Any:
    """The callback of a list of files, whose wildcards Windows' shells leave to the program."""
    expanded = []
    for path in paths:
        matches = [] if is_url(path) or path.exists() else sorted(glob.glob(str(path)))
        expanded += [Path(match) for match in matches] or [path]
    return tuple(expanded)


def output_flag(help: str, *, required: bool = True) -> Decorator:
    return click.option("-o", "--output", type=PATH, required=required, help=help)


def flags_from(model: type[Options]) -> Decorator:
    """One flag for each option of `model`. Values stay text, for the model to read.

    A list or tuple option may be repeated. Flags left out are not passed to the command.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def without_absent_flags(**given: Any) -> Any:
            absent = {name for name in model.model_fields if given[name] in (None, ())}
            for name, field in model.model_fields.items():
                if field.title == "LENGTH" and name not in absent:
                    _note_if_bare_number(name, given[name])
            return function(**{name: given[name] for name in given if name not in absent})

        for name, field in reversed(model.model_fields.items()):
            flag = name.replace("_", "-")
            help = field.description or ""
            if field.annotation is bool:
                declaration = f"--{flag}/--no-{flag}" if field.default else f"--{flag}"
                option = click.option(declaration, name, is_flag=True, default=None, help=help)
            else:
                if isinstance(field.default, str | int | float):
                    help += f" [default: {field.default}]"
                option = click.option(
                    f"--{flag}",
                    name,
                    metavar=field.title or "VALUE",
                    multiple=get_origin(field.annotation) in (list, tuple),
                    required=field.is_required(),
                    help=help,
                )
            option(without_absent_flags)
        return without_absent_flags

    return decorate


def _note_if_bare_number(name: str, length: str) -> None:
    """A length without a unit is in pixels, which a user who thinks in µm may not expect."""
    if re.fullmatch(r"[\d.]*[1-9][\d.]*", length):
        flag = f"--{name.replace('_', '-')}"
        click.echo(f"{flag} {length} is {length} px. For micrometres, write {length}um.", err=True)


force_flag = click.option("--force", is_flag=True, help="Redo the work even if it is up to date.")


def computes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags that say where work runs, and run the command there."""

    @click.option("--workers", type=click.IntRange(1), metavar="N", help="Threads [default: all].")
    @click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, or its scheduler file.")
    @click.option("--memory", metavar="SIZE", help="Memory for the blocks in work, such as 500MB.")
    @functools.wraps(function)
    def on_scheduler(
        workers: int | None, scheduler: str | None, memory: str | None, **given: Any
    ) -> Any:
        from srcld_dask.compute.cluster_options import ClusterOptions
        from srcld_dask.compute.clusters import use_cluster

        where = {"workers": workers, "scheduler": scheduler, "memory": memory}
        with use_cluster(ClusterOptions.parse(where)):
            return function(**given)

    return on_scheduler


def says_where_to_run() -> bool:
    """Whether any flag of `computes` was given. It then takes the place of a config's [cluster]."""
    flags = click.get_current_context().params
    return any(flags[name] for name in ("workers", "scheduler", "memory"))
