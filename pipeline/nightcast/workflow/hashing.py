"""A hash of each series' key that is the same on every machine and in every release."""

import hashlib

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints


def key_hashes(keys: pl.DataFrame) -> Ints:
    rows = keys.iter_rows() if keys.width else [()] * keys.height
    texts = ("\x1f".join(map(str, row)).encode() for row in rows)
    digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    return (np.frombuffer(digests, dtype="<u8") >> 1).astype(np.int64)
