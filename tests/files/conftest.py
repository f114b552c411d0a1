import pytest

from dualkosz_sparse import read_graph


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="graph.txt", **flags):
        content = content if isinstance(content, bytes) else content.encode()
        (folder / name).write_bytes(content)
        return read_graph(folder / name, **flags)

    return read
