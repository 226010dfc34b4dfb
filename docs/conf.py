"""Sphinx builds the site from this folder's Markdown: `make docs`."""

from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import gpulbm

project = "gpulbm"
release = gpulbm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": "Exception, BaseException, tuple"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "literal"
napoleon_use_ivar = True
# A value that is copied from a page must keep its straight quotation marks.
smartquotes = False

html_theme = "furo"
html_title = f"gpulbm {release}"
html_show_copyright = False
html_math_renderer = "mathml"


def setup(app: Any) -> None:
    """Equations become MathML, which needs no script and no network. A faulty one stops the build."""

    def visit(writer: Any, node: nodes.Element) -> None:
        is_block = isinstance(node, nodes.math_block)
        math = tex2mathml(node.astext(), as_block=is_block)
        writer.body.append(
            f'<div style="overflow-x: auto; padding: 0.6em 0">{math}</div>' if is_block else math
        )
        raise nodes.SkipNode

    app.add_html_math_renderer("mathml", (visit, None), (visit, None))
