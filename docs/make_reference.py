"""Renews the parts of reference.md that come from the docstrings of the installed lrhb.

    python docs/make_reference.py

The page is kept in the repository, so that it can be read there too. tests/test_docs.py fails if it is out of date.
"""

import ast
import dataclasses
import functools
import inspect
import pkgutil
import re
import textwrap
from pathlib import Path

import lrhb
from lrhb._parts.options import PAPER_LIMITS
from lrhb._solver.classes import CLASSES, family_of

PAGE = Path(__file__).with_name("reference.md")
BLOCK = re.compile(r"(<!-- (\w+) (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
# These are read and not imported: the first has the signatures of compiled methods, and the others need a framework.
SOURCES = {
    "lrhb.Solver": "_solver/solver.pyi",
    "lrhb.torch.LRHB": "_front/adapters/optimizer.py",
    "lrhb.jax.minimize": "_front/adapters/autodiff.py",
    "lrhb.jax.argmin": "_front/adapters/argmin.py",
}
WIDTH = 80  # of a signature's lines


def inline(text):
    return " ".join(text.replace("``", "`").split())


def table(heads, rows):
    lines = [" | ".join(inline(cell).replace("|", r"\|") for cell in row) for row in (heads, *rows)]
    lines.insert(1, " | ".join(["---"] * len(heads)))
    return "\n".join(f"| {line} |" for line in lines)


def sections(docstring):
    """The opening text of a docstring in NumPy's style, and its sections by their titles."""
    opening, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(docstring), flags=re.MULTILINE)
    return opening, dict(zip(rest[::2], rest[1::2], strict=True))


def entries(section):
    return re.findall(r"^(\S.*)\n((?: +.*\n?)*)", section, re.MULTILINE)


def paragraphs(text):
    return [inline(paragraph) for paragraph in text.strip().split("\n\n")]


def described(docstring):
    opening, parts = sections(docstring)
    blocks = paragraphs(opening)
    for title, text in parts.items():
        if title == "Notes":
            blocks += paragraphs(text)
        elif title not in ("Examples", "Other Parameters"):  # the manual has its own examples, and lists every option
            heads = [(*head.partition(" : ")[::2], meaning) for head, meaning in entries(text)]
            rows = [(f"`{name.replace(', ', '`, `')}`", f"*{kind}.* " * bool(kind) + s) for name, kind, s in heads]
            blocks.append(table((title, "Meaning"), rows))
    return blocks


@functools.cache
def definition(name):
    """The syntax tree of a function, class or method."""
    owner = next((owner for owner in SOURCES if name.startswith(owner)), None)
    if owner is None:
        return ast.parse(textwrap.dedent(inspect.getsource(pkgutil.resolve_name(name)))).body[0]
    node = ast.parse((Path(lrhb.__file__).parent / SOURCES[owner]).read_text("utf-8"))
    for part in name.split(".")[owner.count(".") :]:
        node = next(child for child in node.body if getattr(child, "name", None) == part)
    return node


def parameters(name):
    node = definition(name)
    if isinstance(node, ast.ClassDef):
        node = definition(f"{name}.__init__")
    for argument in ast.walk(node.args):
        argument.annotation = None
    return [word for word in ast.unparse(node.args).split(", ") if word != "self"]


def signature(name, words):
    lines = [f"{name}("]
    for word in words:
        if len(lines[-1] + word) > WIDTH:
            lines.append("    ")
        lines[-1] += f"{word}, "
    return "```text\n" + "\n".join(map(str.rstrip, lines)).removesuffix(",") + ")\n```"


def docstring_of(name):
    return ast.get_docstring(definition(name)) or pkgutil.resolve_name(name).__doc__


def function(name):
    return [signature(name, parameters(name)), *described(docstring_of(name))]


def methods(names):
    rows = [
        (f"`{name.rpartition('.')[2]}({', '.join(parameters(name))})`", docstring_of(name)) for name in names.split(",")
    ]
    return [table(("Method", "Does"), rows)]


def shown(value):
    return repr(value).replace("'", '"')


def option_table(record):
    texts = dict(entries(sections(record.__doc__)[1]["Attributes"]))
    own = [field for field in dataclasses.fields(record) if field.name in inspect.get_annotations(record)]
    return table(
        ("Option", "Default", "Meaning"), [(f"`{f.name}`", f"`{shown(f.default)}`", texts[f.name]) for f in own]
    )


def options(name):
    return [option_table(pkgutil.resolve_name(f"lrhb._parts.options.{name}"))]


def solver(method):
    kind = CLASSES[method]
    record, name = family_of(kind).options, f"lrhb.{kind.__name__}"
    changes = ", ".join(f"`{option}={shown(value)}`" for option, value in {**PAPER_LIMITS, **record.PAPER}.items())
    blocks = [signature(name, parameters(f"{name}.__init__")), *paragraphs(sections(kind.__doc__)[0])]
    if not inspect.get_annotations(record):
        return blocks
    return [*blocks, option_table(record), f'Under `preset="paper"` these defaults differ: {changes}.']


def renewed(text):
    """Each `<!-- maker name -->` is followed, up to `<!-- end -->`, by what that maker gives for the name."""
    makers = {maker.__name__: maker for maker in (function, methods, options, solver)}
    return BLOCK.sub(lambda found: "\n".join([found[1], "\n\n".join(makers[found[2]](found[3])), "", found[4]]), text)


if __name__ == "__main__":
    PAGE.write_text(renewed(PAGE.read_text("utf-8")), "utf-8", newline="\n")
