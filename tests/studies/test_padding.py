import numpy as np
import pytest
import xarray as xr

from jdos_dask.studies import stacking


def result(labels, levels):
    labels = np.array(labels, object if isinstance(labels[0], str) else int)
    return xr.Dataset(
        {
            "ln_g": ("level", np.arange(levels, dtype=float)),
            "state": (("field", "node"), np.ones((1, len(labels)), np.int8)),
            "mirrors": levels > 2,
        },
        {"field": [0.5], "node": labels, "source": ("edge", labels[1:])},
    )


@pytest.mark.parametrize("eager_bytes", [0, 2**28])
@pytest.mark.parametrize("other", [[0, 1], [7, 5, 3, 1], ["a", "b"]])
def test_each_result_comes_back_whatever_its_size_and_labels(other, eager_bytes, monkeypatch):
    monkeypatch.setattr(stacking, "EAGER_BYTES", eager_bytes)
    results = [result([0, 1, 2], 2), result(other, 3)]
    joined = stacking.stacked(results)
    assert joined.ln_g.values[0, 2] == -np.inf
    assert ("node_label" in joined.coords) == (other != [0, 1])
    for index, original in enumerate(results):
        found = stacking.unpadded(joined.isel(graph=index), original.sizes)
        found = found.drop_vars("labels_are_numbers", errors="ignore")
        xr.testing.assert_identical(found, original)
        assert (found.node.dtype, found.state.dtype) == (original.node.dtype, np.int8)
