"""The manual as a site: `make docs`."""

from sphscan import __version__

project, release = "sphscan", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
# Docstrings mark code as Markdown does.
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"sphscan {release}"
html_static_path, html_css_files = ["style"], ["manual.css"]
html_show_copyright = html_copy_source = False
