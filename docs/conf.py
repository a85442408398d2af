"""Sphinx settings. Nothing here reads from the network, so the manual builds offline."""

import re
import sys
import types
from typing import Any

import xextremile
from xextremile._plot.model_plots import ModelPlots

project = "xextremile"
author = "The xextremile developers"
copyright = author
release = xextremile.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
html_theme = "furo"

# Every link to a part of our own interface must resolve. The types of arguments, and other
# libraries' functions, are plain text, since links to those would need the network.
nitpicky = True
nitpick_ignore_regex = [
    ("py:class", r"(?!.*(Model|Accessor|Warning)$).*"),
    ("py:.*", r"(xarray|dask|numpy)\..*"),
]

# Users reach the plots as `model.plot`, and their class has no public name. This stand-in for a
# module lets the reference call them what users do.
sys.modules["model"] = types.ModuleType("model")
sys.modules["model"].plot = type("plot", (ModelPlots,), {"__doc__": ModelPlots.__doc__})
sys.modules["model"].plot.__module__ = "model"

# Docstrings name methods as the source does. These are the public classes that own them.
OWNERS = (xextremile.ExtremileModel, xextremile.ExtremileAccessor)
LINK = re.compile(r":(meth|attr|class|func):`([\w.]+)`")


def qualify_link(link: re.Match[str]) -> str:
    """Give a link its full public name, so that it resolves from any page."""
    role, target = link.groups()
    if hasattr(xextremile, target.partition(".")[0]):
        return f":{role}:`{target} <xextremile.{target}>`"
    for owner in OWNERS:
        if hasattr(owner, target):
            return f":{role}:`{target} <xextremile.{owner.__name__}.{target}>`"
    return link[0]


def qualify_links(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    lines[:] = [LINK.sub(qualify_link, line) for line in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", qualify_links)
