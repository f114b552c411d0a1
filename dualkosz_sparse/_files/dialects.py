"""What networkx's, SNAP's and KONECT's edge lists state. A flag still overrides it."""

import re

from .source import HEAD_BYTES, Source
from .table import Table

ATTRIBUTES = re.compile(rb"(?m)^([^{\n]*[ \t,;])\{('.{0,60000}|)\}$")  # networkx's
KONECT = re.compile(rb"\s*% ?(a?sym|bip)\b[ \t]*(\w*).*\n(?:% ?(\d{1,18})\s)?")
SNAP = re.compile(rb"(?im)^# ?Nodes: ?\d+,?[ \t]+Edges: ?(\d{1,18})")


def _unwrap_attributes(source: Source) -> list[str]:
    """Leave each of networkx's rows its weight. Returns names for the columns."""
    head, options = source.data[:HEAD_BYTES], source.options
    if not ATTRIBUTES.search(head):
        return []
    key = next((word for word in options.columns[2:] if not word.isdecimal()), "weight")
    entry = rb"(?:^|[{ ])'%b': (?:np\.\w+\()?([^,()]+)" % re.escape(key.encode())
    value = re.compile(entry)
    default = b"1" if value.search(source.data) else b""  # as networkx has it
    other = re.search(r"'([^']{1,40})': (np\.|-?\d)", head.decode(errors="replace"))
    if other and not (default or options.columns or options.weights == "none"):
        flags = f"--columns 1,2,{other[1]} or --weights none"
        raise source.fault(f"the attribute {other[1]!r} may be the weight", flags)

    def unwrapped(row: re.Match[bytes]) -> bytes:
        own = re.sub(rb"\{[^{}]*\}", b"", row[2]) if b"{" in row[2] else row[2]
        return row[1] + (found[1] if (found := value.search(own)) else default)

    source.data, options.header = ATTRIBUTES.sub(unwrapped, source.data), False
    options.repeats = options.repeats or "sum"  # only a multigraph repeats a row
    return ["u", "v", key][: 2 + bool(default)]


def read_table(source: Source) -> Table:
    """A graph's text. What its dialect states goes into the options and the names."""
    names, table = _unwrap_attributes(source), Table(source, ends=2)
    head, options, table.names = source.data[:HEAD_BYTES], source.options, names
    konect, snap = KONECT.match(head), SNAP.search(head)
    declared = int((konect and konect[3]) or (snap and snap[1]) or 0)
    if len(table.rows) < declared:
        raise source.fault(f"it has only {len(table.rows):,} of its {declared:,} edges")
    if konect or snap or names:
        options.read_as = options.read_as or "edges"
    if konect:
        table.names = ["left", "right", "weight", "time"][: table.width]
        options.columns = options.columns or ("1", "2", "3")[: table.width]
        if konect[1] == b"bip" and options.bipartite is None:
            options.bipartite = True
        if konect[2].startswith((b"positive", b"multi")):
            options.repeats = options.repeats or "sum"
            if konect[1] == b"sym" and not options.directed:
                options.directions = options.directions or "sum"
    return table
