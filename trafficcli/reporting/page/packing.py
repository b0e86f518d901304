"""Many numbers as little text. `web/unpack.js` reads it."""

import base64
import zlib

import numpy as np

from trafficcli.arrays import Array

MOST_DECIMALS = 8
# JavaScript counts exactly up to 2**53, which must hold twice the difference of any two numbers.
LARGEST = 2**50


def decimals_for(values: Array) -> int:
    """Enough for three digits of a typical value; one for speeds either side of 100.

    >>> [decimals_for(np.array([0, size, np.nan])) for size in (0.05, 4, 60, 120, 2500)]
    [4, 2, 1, 1, 0]
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    typical = np.median(sizes) if sizes.size else 1
    if typical >= 1000:
        return 0
    return int(np.clip(2 - np.floor(np.log10(typical)), 1, MOST_DECIMALS))


def pack(values: Array, decimals: int) -> str:
    """The values in their flat order, rounded, with NaN kept.

    Before compression: the decimals and the bytes to a number; a bit for each value that is there;
    then the changes from one value to the next, all their lowest bytes first. Traffic changes
    little in a step, so the higher bytes are mostly zero and take almost no space.
    """
    known = np.isfinite(values)
    whole = np.rint(values[known] * 10**decimals).clip(-LARGEST, LARGEST).astype(np.int64)
    changes = np.diff(whole, prepend=0)
    # 0, -1, 1, -2, ... become 0, 1, 2, 3, ...
    unsigned = (2 * np.abs(changes) - (changes < 0)).astype("<u8")
    width = -(-int(unsigned.max(initial=1)).bit_length() // 8)
    planes = unsigned.view(np.uint8).reshape(-1, 8)[:, :width].T
    content = bytes([decimals, width]) + np.packbits(known).tobytes() + planes.tobytes()
    # Changes have no repeated phrases, and not looking for any is several times faster.
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(compressor.compress(content) + compressor.flush()).decode()
