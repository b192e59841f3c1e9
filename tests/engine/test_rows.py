import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pvwatch.engine.intake import rows


@given(st.lists(st.binary(min_size=rows.ROW.itemsize, max_size=rows.ROW.itemsize), max_size=5))
def test_rows_of_any_bits_come_back_from_storage_unchanged(packed):
    packed = b"".join(packed)
    with np.errstate(invalid="ignore"):
        assert rows.decompress(rows.compress(packed)) == packed


def test_a_value_with_two_decimals_is_stored_in_under_two_bytes():
    day = np.zeros(144, rows.ROW)
    empty = len(rows.compress(day.tobytes()))
    day["ambient_temp_c"] = np.random.default_rng(1).normal(20, 2, len(day)).round(2)
    stored = rows.compress(day.tobytes())
    assert rows.decompress(stored) == day.tobytes()
    assert len(stored) - empty < 2 * len(day)
