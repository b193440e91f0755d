"""Which driver a scheme gets."""

import functools
from pkgutil import resolve_name

from manypath.drivers.base import Driver
from manypath.drivers.host_shim import HostShimDriver
from manypath.drivers.layers.plain import PlainDriver
from manypath.drivers.layers.tracking import TrackingDriver
from manypath.errors import SchemeError
from manypath.schemes.registry import SchemeChoice


def driver_of(choice: SchemeChoice) -> type[PlainDriver]:
    """Its style's, unless the hosts do that driver's work."""
    named = HostShimDriver if choice.needs.host_shim else choice.style.driver
    driver = resolve_name(named) if isinstance(named, str) else named
    if not (isinstance(driver, type) and issubclass(driver, PlainDriver)):
        raise SchemeError(
            f"{choice.spec}: its style's driver, {named}, is no subclass of Driver or HopDriver"
        )
    if hasattr(driver, "place") and not issubclass(driver, TrackingDriver):
        return _with_tracking(driver)
    return driver


@functools.cache
def _with_tracking(driver: type[PlainDriver]) -> type[PlainDriver]:
    """A subclass of `HopDriver` that places flows gets the layer that it needs for that."""
    return type(driver.__name__, (driver, Driver), {})
