"""Helpers for plain arrays."""

import struct
import zlib

import numpy as np

from xextremile.core.arrays import checksums


def test_checksums_depend_on_the_values_and_not_on_how_they_are_stored():
    values = np.random.default_rng(0).normal(size=(2, 150, 1000)).astype("f4")
    values[..., 3] = np.nan
    expected = [[zlib.crc32(struct.pack("1000d", *row)) for row in rows] for rows in values]
    values[..., 3] = -np.nan
    for stored in (values, values.astype(float), np.asfortranarray(values)):
        np.testing.assert_array_equal(checksums(stored).view(np.uint32), expected)
        assert np.signbit(stored[..., 3]).all()
