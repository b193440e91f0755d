"""A path policy's hooks, called by hand. The structures are those of `path_policy.h`."""

import ctypes
from ctypes import CFUNCTYPE, POINTER, c_double, c_float, c_size_t, c_uint16, c_uint32, c_void_p

from manypath.packetsim import policies
from manypath.schemes.registry import load_scheme

CLEAR, MARKED, TRIMMED, TIMED_OUT = range(4)
TRIP_S = 1e-5


class Offer(ctypes.Structure):
    _fields_ = (
        ("weight", c_float),
        ("round_trip_s", c_float),
        ("link_count", c_uint16),
        ("links", c_uint16 * 11),
    )


class Moment(ctypes.Structure):
    _fields_ = (
        ("now_s", c_double),
        ("least_round_trip_s", c_double),
        ("window", c_uint32),
        ("in_flight", c_uint32),
        ("dice", POINTER(ctypes.c_uint64)),
        ("far_rack", c_uint32),
        ("offer_count", c_uint32),
        ("offers", POINTER(Offer)),
        ("host", c_void_p),
    )


class Feedback(ctypes.Structure):
    _fields_ = (
        ("news", ctypes.c_int),
        ("path", c_uint16),
        ("packets", c_uint32),
        ("round_trip_s", c_double),
    )


class Hooks(ctypes.Structure):
    _fields_ = (
        ("state_bytes", c_size_t),
        ("host_bytes", c_size_t),
        ("choose", CFUNCTYPE(c_uint16, c_void_p, POINTER(Moment))),
        ("hear", CFUNCTYPE(None, c_void_p, POINTER(Moment), Feedback)),
        ("forget", CFUNCTYPE(None, c_void_p, c_uint16)),
    )


class Connection:
    def __init__(self, spec, beside=None):
        """It is of the same host as the connection `beside`, and begins at that one's time."""
        self.hooks = Hooks.from_address(policies.hooks_of(load_scheme(spec)))
        self.state = ctypes.create_string_buffer(self.hooks.state_bytes)
        self.host = beside.host if beside else ctypes.create_string_buffer(self.hooks.host_bytes)
        dice = ctypes.pointer(ctypes.c_uint64(1))
        now_s = beside.moment.now_s if beside else 1.0
        self.moment = Moment(now_s, TRIP_S, 10, 9, dice, host=ctypes.addressof(self.host))

    def offer(self, far_rack, routes, weights):
        offers = (Offer(w, 0, len(r), r) for r, w in zip(routes, weights, strict=True))
        self.moment.offers = (Offer * len(routes))(*offers)
        self.moment.far_rack, self.moment.offer_count = far_rack, len(routes)
        return self

    def choose(self, count=1):
        return [self.hooks.choose(self.state, self.moment) for _ in range(count)]

    def hear(self, news, *paths, packets=1, round_trip_s=0):
        for path in paths:
            if self.hooks.forget:
                self.hooks.forget(self.state, path)
            self.hooks.hear(self.state, self.moment, Feedback(news, path, packets, round_trip_s))
