"""How Sphinx builds the site from these pages. Run it with `make docs`."""

import kershaw

project = "Kershaw closures"
copyright = "The Kershaw closures contributors"
version = ".".join(kershaw.__version__.split(".")[:2])

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx-mathjax-offline",  # copies MathJax into the site, which then needs no network
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # so that a link to page.md#heading works here as in the repository
smartquotes = False  # it would make a dash of the two hyphens before an option

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, with their shapes
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {version}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
