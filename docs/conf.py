"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import sys
from pathlib import Path

import sklearn_kerneltests

sys.path.insert(0, str(Path(__file__).with_name("_site")))
from kerneltests_site import PUBLIC, own_methods  # noqa: E402

project = "sklearn_kerneltests"
version = release = sklearn_kerneltests.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "sphinx_gallery.gen_gallery",
    "kerneltests_site",
]
exclude_patterns = ["_build", "_site", "examples"]
templates_path = ["_site/templates"]

smartquotes = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autosummary_context = {"own_methods": {name: own_methods(name) for name in PUBLIC}}
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "kerneltests_site.gallery_order",
    "backreferences_dir": "generated/uses",
    "doc_module": ("sklearn_kerneltests",),
    "reference_url": {"sklearn_kerneltests": None},
    "capture_repr": (),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {name: [] for name in ("start", "ideas", "changelog", "extending")}
html_theme_options = {
    "header_links_before_dropdown": 6,
    "navbar_align": "left",
    "footer_start": [],
    "footer_end": [],
}
