"""The manual as a site: sphinx-build -W docs build/manual"""

import tomllib
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

project = "lrhb"
author = "The lrhb developers"
copyright = "2026, the lrhb developers"
release = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = ["myst_parser", "sphinx_copybutton"]
nitpicky = True
# What GitHub does too, so that one text serves both.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the primes and double hyphens of the prose into other signs

html_theme = "furo"
html_title = f"lrhb {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_math_renderer = "mathml"


def write_formula(translator, node):
    """Browsers draw MathML themselves, so the site loads no script or font for it and works offline."""
    is_block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext(), as_block=is_block)
    translator.body.append(f'<div class="formula">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def mark_prose_cells(app, doctree):
    """style.css gives a least width to the cells that hold sentences."""
    for cell in doctree.findall(nodes.entry):
        if len(cell.astext()) > 25:
            cell["classes"].append("prose")


def setup(app):
    app.connect("doctree-read", mark_prose_cells)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
