import numpy as np

from sgmpi.parallel.shipping import Shipping


def test_what_was_sent_before_travels_once_and_stays_one_object():
    sender, receiver, large = Shipping(), Shipping(), np.arange(1e5)
    first, second = (sender.packed([name, large]) for name in ("first", "second"))
    assert len(second) < 100 < large.nbytes < len(first)
    (_, one), (name, other) = receiver.unpacked(first), receiver.unpacked(second)
    assert name == "second"
    assert one is other
    assert one.tolist() == large.tolist()
