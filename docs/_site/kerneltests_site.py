"""What the site adds to pages that must also read well as plain Markdown."""

import inspect
import re
import sys

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx import addnodes

import sklearn_kerneltests as kt

PUBLIC = {
    name: f"{module.__name__}.{name}"
    for module in (kt, kt.causal, kt.datasets, kt.exceptions)
    for name in module.__all__
    if callable(getattr(module, name))
}


def link_to_gallery(app, name, source):
    """A link to an example's script goes to its page."""
    source[0] = re.sub(r"\]\(examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = source[0].replace("](examples)", "](gallery/index.rst)")


def link_to_api(app, doctree):
    """A public name in code style links to its page."""
    if app.env.docname.startswith(("generated/", "gallery/")):
        return
    for node in list(doctree.findall(nodes.literal)):
        target = PUBLIC.get(node.astext().removesuffix("()"))
        linked = nodes.reference, nodes.title, addnodes.pending_xref
        if target and not isinstance(node.parent, linked):
            link = addnodes.pending_xref(
                "", node.deepcopy(), refdomain="py", reftype="obj", reftarget=target
            )
            node.replace_self(link)


def find_source(app, module, attribute):
    """Functions carry a public module's name, for their pickles' sake."""
    item = getattr(sys.modules[module], attribute, None)
    return item.__globals__["__name__"] if inspect.isfunction(item) else None


def own_methods(name):
    """A class's public methods, less those that scikit-learn gives every estimator."""
    return [
        method
        for method, item in inspect.getmembers(getattr(kt, name, object), callable)
        if not method.startswith(("_", "set_", "get_metadata"))
        and getattr(item, "__module__", "").startswith(kt.__name__)
        and ("Returns" in (item.__doc__ or "") or method == "draw")
    ]


def gallery_order(script):
    return not script.endswith("quickstart.py"), script


def write_mathml(translator, node):
    """Browsers typeset MathML themselves, so no script need be fetched."""
    is_block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext(), as_block=is_block)
    translator.body.append(
        f'<div class="formula">{formula}</div>' if is_block else formula
    )
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", link_to_gallery)
    app.connect("doctree-read", link_to_api)
    app.connect("viewcode-follow-imported", find_source)
    return {"parallel_read_safe": True}
