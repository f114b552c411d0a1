"""Write api.md from the docstrings. `make api` runs this. A test checks the page."""

import ast
import inspect
import re
import textwrap
from operator import attrgetter
from pathlib import Path

import dualkosz_sparse

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """<!-- `make api` writes this page from the docstrings. Edit those. -->

# API

These names, and the flags of [the command](command.md), are the whole public interface.
A program that uses them keeps working in later releases. Import each name from
`dualkosz_sparse`. [Getting started](start.md) defines the words used below."""
TOPICS = {
    "Solving": "dualkosz_solve factorized splu DualKOSZ SolveInfo "
    "dualkosz_preconditioner",
    "Patching SciPy": "patch_scipy ScipyPatch",
    "Certificates": "certify Certificate",
    "Graphs and chains": "read_graph LabelledGraph effective_resistance "
    "electrical_flow ElectricalFlow stationary_distribution",
    "Comparing solvers": "compare Comparison SolverRun",
    "Test matrices": "gallery.names gallery.generate gallery.right_hand_side",
    "The paper's tools": "low_stretch_tree SpanningTree TreeFlow sparsify",
    "PETSc": "petsc.DualKOSZPC",
    "Warnings and errors": "ConvergenceWarning UnbalancedSupplyWarning "
    "NearlySingularWarning FallbackWarning SlowMethodWarning UnsupportedMatrixError",
}


def prose(text: str) -> str:
    """Markdown would take a star outside code for markup."""
    parts = re.split(r"(`[^`]*`)", text.replace("``", "`"))
    parts[::2] = [part.replace("*", r"\*") for part in parts[::2]]
    return "".join(parts)


def bullet(entry: str) -> str:
    """From a name, perhaps with a type, and the indented lines below it."""
    head, _, body = entry.partition("\n")
    names, _, kind = head.partition(" : ")
    title = f"- `{names}`" + f" ({prose(kind)})" * bool(kind)
    body = textwrap.indent(prose(textwrap.dedent(body)), "  ")
    return f"{title}:\n{body}" if body else title


def markdown(docstring: str) -> list[str]:
    summary, *sections = re.split(r"\n\n(\w+)\n-+\n", docstring)
    blocks = [prose(summary)]
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            blocks.append(f"```pycon\n{text}\n```")
        else:
            entries = re.split(r"\n(?=\S)", text)
            blocks += [f"**{title}**", "\n".join(map(bullet, entries))]
    return blocks


def call(name: str, function: object) -> str:
    """Without annotations, since the docstring gives the types in words."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "unknown")
    ]
    line = textwrap.fill(
        f"{name}{inspect.Signature(parameters)}", 88, subsequent_indent="    "
    )
    return f"```text\n{line}\n```"


def entry(name: str, thing: object, heading: str = "###") -> list[str]:
    docstring, blocks = inspect.getdoc(thing), [f"{heading} `{name}`"]
    # Callers do not construct the classes that have no documented parameters.
    if inspect.isfunction(thing) or "\nParameters\n" in docstring:
        blocks.append(call(name, thing))
    blocks += markdown(docstring)
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        is_documented = isinstance(value, property) or inspect.isfunction(value)
        if is_documented and value.__doc__ and not member.startswith("_"):
            blocks += entry(f"{name}.{member}", value, "####")
    return blocks


def find(name: str) -> object:
    """The PETSc module cannot be imported without petsc4py, so its source is read."""
    if not name.startswith("petsc."):
        return attrgetter(name)(dualkosz_sparse)
    source = Path(dualkosz_sparse.__file__).with_name("petsc") / "__init__.py"
    nodes = ast.parse(source.read_text("utf-8")).body
    (node,) = (each for each in nodes if isinstance(each, ast.ClassDef))
    return type(node.name, (), {"__doc__": ast.get_docstring(node)})


def page() -> str:
    blocks = [INTRODUCTION]
    for topic, names in TOPICS.items():
        blocks.append(f"## {topic}")
        for name in names.split():
            blocks += entry(name, find(name))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
