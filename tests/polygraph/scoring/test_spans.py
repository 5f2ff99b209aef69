import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polygraph.scoring.analysis.spans import reduce, totals


@given(
    st.lists(st.integers(-3, 3), min_size=1, max_size=12),
    st.lists(st.tuples(st.integers(-2, 13), st.integers(0, 12)), min_size=1, max_size=5),
)
def test_sums_and_maxima_of_spans_are_those_of_their_slices(values, rows):
    values, spans = np.array(values, float), np.cumsum(rows, axis=1)
    slices = [values[slice(*span)] for span in spans.clip(min=0)]
    assert totals(values, spans) == pytest.approx([part.sum() for part in slices])
    assert totals(values > 0, spans).tolist() == [(part > 0).sum() for part in slices]
    assert all(
        top == part.max() for top, part in zip(reduce(np.maximum, values, spans), slices, strict=True) if len(part)
    )
