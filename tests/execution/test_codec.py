import gc

import numpy as np

from mortality.planning.codec import decode, encode


def test_a_round_trip_leaves_nothing_for_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        decoded = decode(encode({"rates": [np.arange(5.0)]}))
        assert gc.collect() == 0
    finally:
        gc.enable()
    assert decoded["rates"][0].tolist() == [0, 1, 2, 3, 4]
