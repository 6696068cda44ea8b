"""Sphinx's settings for the book. `python tasks.py book` builds it.

The source folder is the whole repository, so that a link between nbs/ and docs/ is the same in
the book as in JupyterLab.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "popage_nb"
extensions = ["myst_nb", "sphinx_copybutton", "pages"]
root_doc = "nbs/index"
include_patterns = ["nbs/**.ipynb", "docs/**.md"]
exclude_patterns = [".*", "_build", "**/.ipynb_checkpoints"]

nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
copybutton_selector = "div:is(.highlight-ipython3, .highlight-python, .highlight-bash) pre"

# This build of MathJax is one file, with its fonts and every TeX extension inside.
mathjax_path = "mathjax/tex-svg-full.js"
mathjax3_config = {
    "options": {"enableMenu": False},  # the menu would load further files
    "svg": {"scale": 0.92},  # so that the paper's longest equations fit beside their numbers
}

default_role = "literal"
python_maximum_signature_line_length = 90
toc_object_entries = False  # each name has a heading already

html_theme = "furo"
html_static_path = ["book.css"]
html_css_files = ["book.css"]
html_search_scorer = str(Path(__file__).with_name("search_scorer.js"))
html_copy_source = False
html_show_copyright = False
html_use_index = False
