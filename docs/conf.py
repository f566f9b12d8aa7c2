import re
import runpy
from pathlib import Path

project = "skfem-fk"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
default_role = "code"
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]  # GitHub renders the same fences
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_use_ivar = True

LISTING = r"""<details><summary>Source: \1</summary>

```{literalinclude} \2
```

</details>"""


def list_sources(app, page, text):
    """The gallery links to its scripts, which suits GitHub. The site shows them in place."""
    text[0] = re.sub(r"^Source: \[(.+)\]\((.+\.py)\)$", LISTING, text[0], flags=re.M)


def add_docstrings(app, page, text):
    """The reference has one sentence for each name. The site adds the whole docstrings."""
    if page == "interface":
        text[0] += runpy.run_path(Path(__file__).with_name("make_reference.py"))["docstrings"]()


def setup(app):
    app.connect("source-read", add_docstrings)
    app.connect("source-read", list_sources)
