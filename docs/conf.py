"""The manual as a site. Its source is the repository itself, so that every link also works in plain Markdown."""

import dataclasses
import inspect
import os
import re
from pathlib import Path

from sphinx.util import logging

import geoopt
import geoopt.geostats
import geoopt.report
from geoopt.report.chart import Chart

project, release = "geoopt", geoopt.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "results", "site"]
html_theme, html_title, html_copy_source = "furo", "geoopt", False
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
napoleon_use_ivar, napoleon_use_param, napoleon_use_rtype = True, False, False

# The notebooks are stored without outputs, and are run for the gallery at a small budget.
os.environ.setdefault("GEOOPT_NOTEBOOK_WORK", "0.5")
nb_execution_mode, nb_execution_in_temp, nb_execution_raise_on_error = "cache", True, True
nb_execution_timeout = 1500  # CI runs them beside the slow tests, at a lower priority.
nb_output_stderr = "remove"

log = logging.getLogger(__name__)


def _contents(title, pages):
    return f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n" + "\n".join(pages) + "\n```\n"


def _entry(module, name):
    thing = getattr(module, name)
    if inspect.ismodule(thing):
        return ""
    if isinstance(thing, Chart):
        return f".. autofunction:: {module.__name__}.{name}(result, ax=None)\n"
    if inspect.isclass(thing):
        inherited = "   :inherited-members:\n" if name == "Problem" else ""  # Its views are in a class of their own.
        return f".. autoclass:: {module.__name__}.{name}\n   :members:\n{inherited}   :exclude-members: model_config\n"
    return f".. autofunction:: {module.__name__}.{name}\n"


def _reference(module):
    entries = "\n".join(_entry(module, name) for name in sorted(module.__all__, key=str.lower))
    return f"\n## `{module.__name__}`\n\n```{{eval-rst}}\n{entries}\n```\n"


def _complete(app, page, source):
    """Add what only the site has: the menu, in the order of the README's table, and the reference."""
    if page == "README":
        manual = dict.fromkeys(re.findall(r"^\| \[[^]]*\]\((docs/[\w-]+)\.md\)", source[0], re.MULTILINE))
        notebooks = sorted(f"notebooks/{path.stem}" for path in Path(app.srcdir).glob("notebooks/*.ipynb"))
        source[0] += _contents("Manual", manual) + _contents("Gallery", notebooks)
    if page == "docs/api":
        source[0] += "".join(_reference(module) for module in (geoopt, geoopt.geostats, geoopt.report))


def _parameters(thing):
    if hasattr(thing, "model_fields"):
        return list(thing.model_fields)
    if dataclasses.is_dataclass(thing) and thing.__dataclass_params__.init:
        return [field.name for field in dataclasses.fields(thing)]
    if inspect.isclass(thing) and "__init__" not in vars(thing):
        return []
    return list(inspect.signature(thing).parameters)


def _docstring_faults(name, thing):
    text = inspect.getdoc(thing) or ""
    described = {word for line in text.splitlines() if re.fullmatch(r"[\w, ]+", line) for word in line.split(", ")}
    if not text:
        yield f"{name} has no docstring"
    if not isinstance(thing, Chart):
        yield from (f"{name} does not describe {one}" for one in _parameters(thing) if one not in described)
    if inspect.isfunction(thing) and thing.__annotations__.get("return") is not None and "Returns" not in described:
        yield f"{name} does not say what it returns"
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        is_code = hasattr(value, "__get__") and not member.startswith(("_", "model_"))
        if is_code and not getattr(thing, member).__doc__:
            yield f"{name}.{member} has no docstring"


def _check_docstrings(app):
    """Each fault is a warning, and ``make docs`` fails on any warning."""
    for module in (geoopt, geoopt.geostats, geoopt.report):
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                for fault in _docstring_faults(f"{module.__name__}.{name}", thing):
                    log.warning(fault)


def setup(app):
    app.connect("builder-inited", _check_docstrings)
    app.connect("source-read", _complete)
