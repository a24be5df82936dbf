"""A file that is read in parts."""

import io

from calimp_core.files import streaming
from calimp_core.recipe.files import FileSpec


def test_a_name_on_two_lines_heads_every_part(monkeypatch):
    monkeypatch.setattr(streaming, "BLOCK_BYTES", 200)
    content = ('region,"income\n(euro)"\n' + "".join(f"north,{row}\n" for row in range(100))).encode()
    parts = list(streaming.LargeFile(lambda: io.BytesIO(content), FileSpec(name="frame")).parts())
    assert len(parts) > 2
    assert [value for part in parts for value in part.numbers("income (euro)")] == list(range(100))
