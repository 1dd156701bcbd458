"""Sphinx's settings for `make docs`. The source is the repository, so its links work on the site.

The pages are plain Markdown. What only the site has is added as they are read: the navigation,
from the README's tables; the reference, from the package; and figures of real specimens.
"""

import inspect
import re
import shutil
import sys
import textwrap
from pathlib import Path

import click

import srcld_dask as sd
from srcld_dask.cli.main import main

sys.path.insert(0, str(Path(__file__).parent))
from real_figures import draw_real_figures

project, release = "srcld-dask", sd.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "node_modules"]

myst_heading_anchors = 3
smartquotes = False  # It would turn the -- of a flag into a dash.
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False  # Parameters that share a text stay together.
napoleon_custom_sections = [("Attributes", "params_style")]
add_module_names = False

html_theme, html_title = "furo", "srcld-dask"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_copy_source = False

# Of a class, only these members are public, beside the attributes in its docstring.
MEMBERS = {
    "Classifier": "save, load",
    "Demo": "tiles, config, store, figure",
    "Stitched": "store, verdict, tiles, seams",
    "Trend": ", ".join(sd.Trend.__annotations__),
    "Viewer": "go_to, step, zoom, show_all, next_zone, pick, show_mask, set_direction, save",
}


def navigation(readme: str) -> str:
    """A group of pages for each table under the README's "Manual", named by its first heading."""
    tables = re.findall(r"^\| (.+?) \|.*\n((?:\|.*\n)+)", readme.split("## Manual")[1], re.M)
    groups = {name: re.findall(r"^\| \[(.+?)\]\((.+?)\)", rows, re.M) for name, rows in tables}
    groups["Reference"] += [("Python reference", "docs/site/python.rst")]
    groups["Reference"] += [("Command reference", "docs/site/commands.rst")]
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {name}\n\n"
        + "".join(f"{title} <{page}>\n" for title, page in pages)
        + "```\n"
        for name, pages in groups.items()
    )


def python_reference() -> str:
    functions, classes = "\nFunctions\n---------\n", "\nClasses\n-------\n"
    for name in sorted(sd.__all__):
        if not inspect.isclass(getattr(sd, name)):
            functions += f"\n.. autofunction:: srcld_dask.{name}\n"
            continue
        # Users are given these objects, and make only a PixelSize themselves.
        classes += f"\n.. autoclass:: srcld_dask.{name}{'' if name == 'PixelSize' else '()'}\n"
        if name in MEMBERS:
            classes += f"   :members: {MEMBERS[name]}\n   :undoc-members:\n"
    return functions + classes


def command_reference() -> str:
    text, parent = "", click.Context(main, info_name="srcld", terminal_width=84)
    for name in main.list_commands(parent):
        context = click.Context(main.get_command(parent, name), parent, name)
        usage = textwrap.indent(context.get_help(), "   ")
        text += f"\n{name}\n{'-' * len(name)}\n\n.. code-block:: text\n\n{usage}\n"
    return text


def complete_page(app, name, source):
    if name == root_doc:
        source[0] += navigation(source[0])
    elif name == "docs/site/python":
        source[0] += python_reference()
    elif name == "docs/site/commands":
        source[0] += command_reference()
    else:
        source[0] = draw_real_figures(source[0], Path(app.srcdir), Path(name).name)


def add_index(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("build-finished", add_index)
