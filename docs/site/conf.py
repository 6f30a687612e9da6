"""Sphinx's settings."""

from typing import Any

from docutils import nodes
from latex2mathml import converter
from sphinx import application
from sphinx.writers import html5

from docs.site import reference
from docs.site import signatures
import open_spiel_alphapsro as ap

project = "open_spiel_alphapsro"
release = ap.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
napoleon_attr_annotations = False  # The signatures have the types.
smartquotes = False  # It would make a dash of a flag's two hyphens.

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "code"
add_module_names = False
autoclass_content = "both"
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
maximum_signature_line_length = 80
napoleon_numpy_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"alphapsro {release}"
html_copy_source = False
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]
# Browsers draw MathML themselves, so the site loads nothing from elsewhere.
html_math_renderer = "mathml"


def _formula(translator: html5.HTML5Translator, node: nodes.Element) -> None:
  display = "block" if isinstance(node, nodes.math_block) else "inline"
  translator.body.append(converter.convert(node.astext(), display=display))
  raise nodes.SkipNode


def _signature(
  app: application.Sphinx, what: str, name: str, value: Any, *_: object
) -> tuple[str, str | None] | None:
  return signatures.of(value)


def _docstring(*arguments: Any) -> None:
  lines = arguments[-1]
  lines[:] = map(reference.with_links, lines)


def setup(app: application.Sphinx) -> None:
  app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
  app.connect("autodoc-process-signature", _signature)
  app.connect("autodoc-process-docstring", _docstring)
