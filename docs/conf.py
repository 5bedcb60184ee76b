"""The manual as a site: `./run sphinx-build -W docs docs/_build`."""

from dolfinx_repod import __version__

project, release = "dolfinx_repod", __version__
copyright = "The dolfinx_repod developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
html_theme, html_title = "furo", f"{project} {release}"
