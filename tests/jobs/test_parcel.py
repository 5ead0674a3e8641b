import weakref
from multiprocessing import Pipe

import numpy as np

from evenhand.jobs.parcel import Parcel, receive_parcel


def test_arrays_arrive_whole_and_the_sender_lets_go_of_them():
    numbers = np.arange(12.0)
    kept = weakref.ref(numbers)
    others = [np.zeros(0), np.asfortranarray(np.arange(6).reshape(2, 3)), np.arange(9)[::2]]
    parcel = Parcel(numbers, others)
    del numbers
    sender, receiver = Pipe()
    with sender, receiver:
        parcel.send(sender)
        received, received_others = receive_parcel(receiver)
    assert kept() is None
    assert received.flags.writeable
    np.testing.assert_equal([received, received_others], [np.arange(12.0), others])
