"""Formats that are refused by name, since some would pass for an edge list."""

import re

from .source import HEAD_BYTES, Source

SIGNATURES = {
    rb"(?s)PK\x03\x04.*(xl/|opendocument)|\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    rb"\x89HDF|MATLAB 7\.3": "an HDF5 file, as from MATLAB without -v7",
    rb"(?s)II\*\0|MM\0\*|PAR1.*\0|.{257}ustar[\0 ]": "a TIFF, Parquet or tar file",
    rb"(c\b.*\n|\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*\n\s*[a-z\d]": "a DIMACS file",
    rb"(?i)(%.*\n|\n)*\*(vertices|network)": "a Pajek file",
    rb"(?i)\s*<(\?xml|!doctype|html|graphml|gexf)": "XML (GraphML, GEXF or a web page)",
    rb"((Creator|Version|#).*\n|\n)*graph\s*\[": "a GML file",
    rb"\s*(strict\s+)?(di)?graph\b[^,\n]*\{": "a Graphviz DOT file",
    rb'\s*(\{\s*"|\[\s*[\[{(]|[(\[][-\d\x27][^(\[\n]*[)\]],?\n)': "JSON, or tuples",
    rb"(.*\n){2}[RPrp][SUsu][Aa] +\d+ +\d+ +\d+": "a Harwell-Boeing file",
    rb"(?i)\s*n(cols|rows)[ \t]+\d+\s+n(cols|rows)\b|north: .*\nsouth: ": "a raster",
}


def refuse_foreign(source: Source) -> None:
    for pattern, name in SIGNATURES.items():
        if re.match(pattern, source.data[:HEAD_BYTES]):
            raise source.fault(f"this is {name}; save it as an edge list or .mtx")
