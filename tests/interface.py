"""The public interface as plain data, and what a later one has broken of it.

At a release, add what is new to the record:   python -m tests.interface
"""

import importlib
import inspect
import json
import re
import typing
from dataclasses import fields, is_dataclass
from functools import reduce
from pathlib import Path

import click
import numpy as np
from pydantic import BaseModel

import srcld_dask as sd
from srcld_dask.api.config import RunConfig
from srcld_dask.cli.main import main

RECORD = Path(__file__).with_name("released_interface.json")
REQUIRED = "<required>"
_SYNTHETIC = ("laths", "particles", "polycrystals", "tiles", "welds")


def interface():
    """A line of text for each argument, attribute, flag, config key and variable, by its path."""
    found = {}
    for name in sd.__all__:
        found |= _members(f"python sd.{name}", getattr(sd, name), with_constructor=False)
    for module in (importlib.import_module(f"srcld_dask.synthetic.{name}") for name in _SYNTHETIC):
        for name, member in vars(module).items():
            if name[0] != "_" and getattr(member, "__module__", None) == module.__name__:
                found |= _members(f"python {module.__name__}.{name}", member)
    found |= _members(
        "python srcld_dask.units.PixelSize", importlib.import_module("srcld_dask.units").PixelSize
    )
    return found | _flags() | _config_keys("config ", RunConfig) | _variables()


def broken(released, now):
    """What a program written against `released` could no longer do."""
    faults = []
    for path, then in released.items():
        if path not in now:
            faults.append(f"{path} is lost")
        elif now[path] != then and not (
            then.endswith(REQUIRED) and now[path].startswith(then.removesuffix(REQUIRED))
        ):
            faults.append(f"{path} was {then}, and is {now[path]}")
    owners = {_owner(path) for path in released}
    return faults + [
        f"{path} is new, and required"
        for path, state in now.items()
        if path not in released and state.endswith(REQUIRED) and _owner(path) in owners
    ]


def _owner(path):
    return path.rpartition(" ")[0]


def _members(path, member, *, with_constructor=True):
    found = {path: "exists"}
    if inspect.isclass(member):
        names = [*vars(member), *(f.name for f in (fields(member) if is_dataclass(member) else ()))]
        for name in (name for name in names if name[0] != "_"):
            found |= _members(f"{path}.{name}", vars(member).get(name))
    if inspect.isfunction(member) or (inspect.isclass(member) and with_constructor):
        for place, parameter in enumerate(inspect.signature(member).parameters.values()):
            kind = f"position {place}" if "POSITIONAL" in parameter.kind.name else "keyword"
            is_required = parameter.default is parameter.empty and "VAR" not in parameter.kind.name
            found[f"{path} {parameter.name}"] = (
                f"{kind}, {REQUIRED if is_required else _text(parameter.default)}"
            )
    return found


def _flags():
    found, context = {}, click.Context(main)
    for name in main.list_commands(context):
        found[f"command {name}"] = "exists"
        parameters = main.get_command(context, name).params
        for place, argument in enumerate(p for p in parameters if isinstance(p, click.Argument)):
            found[f"command {name} #{place}"] = REQUIRED if argument.required else "optional"
        for option in (p for p in parameters if isinstance(p, click.Option)):
            kind = "switch" if option.is_flag else "value"
            for flag in (*option.opts, *option.secondary_opts):
                found[f"command {name} {flag}"] = (
                    f"{kind}, {REQUIRED if option.required else 'optional'}"
                )
    return found


def _config_keys(prefix, model):
    """A flag has the default of the config key of its name."""
    found = {}
    for name, field in model.model_fields.items():
        section = _model_in(field.annotation)
        default = (
            "section" if section else REQUIRED if field.is_required() else _text(field.default)
        )
        found[f"{prefix}{name}"] = default
        found |= _config_keys(f"{prefix}{name} ", section) if section else {}
    return found


def _model_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return reduce(lambda found, inner: found or _model_in(inner), typing.get_args(annotation), None)


def _variables():
    mask = np.random.default_rng(0).random((40, 400)) < 0.7
    result = sd.measure(mask, pixel_size="1um")
    vectors = sd.feature_vectors(result)
    made = {
        "measure": result,
        "compare": sd.compare(result, result),
        "rose": sd.rose(mask, angles=2),
        "feature_vectors": vectors,
        "principal_components": sd.principal_components(vectors),
        **{
            name: getattr(sd, name)(result)
            for name in ("overall", "profile", "find_zones", "rank_windows", "fit_lognormal")
        },
    }
    found = {}
    for name, ds in made.items():
        found |= {f"result {name} {key}": f"on {list(ds[key].dims)}" for key in ds.variables}
        found |= {f"result {name} attrs.{key}": "exists" for key in ds.attrs}
    return found


def _text(default):
    return re.sub(r" at 0x\w+", "", repr(default))


if __name__ == "__main__":
    RECORD.write_text(json.dumps(interface(), indent=0, ensure_ascii=False) + "\n", "utf-8")
