import numpy as np
import pytest
from PIL import Image

from examples import customer_segments, photo_colours, text_embeddings
from tests.commands import centers_of


def test_photo_colours(spark, tmp_path):
    photo_colours.main(spark, str(tmp_path / "both.png"))
    before, after = np.hsplit(np.asarray(Image.open(tmp_path / "both.png"), float), 2)
    assert len(np.unique(after.reshape(-1, 3), axis=0)) == photo_colours.COLOURS
    assert np.abs(before - after).mean() < 12


@pytest.mark.slow
def test_customer_segments(tmp_path, capsys):
    customer_segments.main(tmp_path)
    assert centers_of(tmp_path / "segments")["size"].tolist() == [900, 500, 400, 200]
    assert "in segment 3" in capsys.readouterr().out


def test_text_embeddings(spark):
    tickets = text_embeddings.TICKETS
    expected = {frozenset(tickets[start : start + 4]) for start in (0, 4, 8)}
    assert set(map(frozenset, text_embeddings.main(spark))) == expected
