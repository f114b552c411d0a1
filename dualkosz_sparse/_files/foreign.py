"""Formats that are refused by name, since some would pass for an edge list."""

import re

from .source import HEAD_BYTES, Source
from .table import Table

ADVICE = "save it as an edge list or in Matrix Market form"
BINARY = {
    rb"PK\x03\x04.*(xl/|opendocument)": "a spreadsheet workbook",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB 7\.3": "a MATLAB 7.3 (HDF5) file, which SciPy reads only if saved -v7",
    rb"II\*\0|MM\0\*": "a TIFF raster",
    rb"PAR1.*\0": "a Parquet file",
    rb".{257}ustar[\0 ]": "a tar archive, which must be unpacked",
}
TEXT = {
    rb"(c\b.*\n|\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*\n\s*[a-z\d]": "a DIMACS file",
    rb"(?i)(%.*\n|\n)*\*(vertices|network)": "a Pajek file",
    rb"(?i)\s*<(\?xml|!doctype|html|graphml|gexf)": "XML (GraphML, GEXF or a web page)",
    rb"((Creator|Version|#).*\n|\n)*graph\s*\[": "a GML file",
    rb"\s*(strict\s+)?(di)?graph\b[^,\n]*\{": "a Graphviz DOT file",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb"(.*\n){2}[RPrp][SUsu][Aa] +\d+ +\d+ +\d+": "a Harwell-Boeing file",
    rb"(?i)\s*n(cols|rows)[ \t]+\d+\s+n(cols|rows)\b": "an ESRI raster",
    rb"north: .*\nsouth: ": "a GRASS raster",
}


def refuse_binary(source: Source) -> None:
    _refuse(source, BINARY, re.DOTALL)


def refuse_text(source: Source) -> None:
    _refuse(source, TEXT, 0)


def _refuse(source: Source, formats: dict[bytes, str], flags: int) -> None:
    for pattern, name in formats.items():
        if re.match(pattern, source.data[:HEAD_BYTES], flags):
            raise source.fault(f"this is {name}; {ADVICE}")


def refuse_metis(table: Table) -> None:
    """METIS has "vertices edges [format [weights]]", then a line for each vertex."""
    head = table.row(0)
    if not (2 <= len(head) <= 4 and all(re.fullmatch(r"\d{1,18}", c) for c in head)):
        return
    vertices, edges, layout, constraints = map(int, head + ["0", "1"][len(head) - 2 :])
    if not re.fullmatch("[01]{1,3}", str(layout)):
        return
    sized, vertex_weights, edge_weights = map(int, f"{layout:03}")
    numbers = 2 * edges * (1 + edge_weights) + vertices * (
        sized + vertex_weights * constraints
    )
    lines = table.source.data.count(b"\n")
    adds_up = len(table.rows) <= vertices + 1 <= lines + 1 and numbers == sum(
        table.widths[1:].tolist()
    )
    is_named = re.search(r"\.(graph|metis)(\.\w+)?$", table.source.name)
    if (adds_up and edges) or (is_named and table.widths.min() < table.widths.max()):
        raise table.source.fault(
            f"this is a METIS file, with a line for each vertex; {ADVICE}"
        )
