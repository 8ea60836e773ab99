import pytest

import jaxipm


@pytest.fixture
def read_text(tmp_path):
    """Save text or bytes, and read the file."""

    def read(content, name="model", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jaxipm.read(path, **options)

    return read
