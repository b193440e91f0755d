"""Which driver a scheme gets."""

from pkgutil import resolve_name

from manypath.drivers.base import Driver
from manypath.drivers.host_shim import HostShimDriver
from manypath.errors import SchemeError
from manypath.schemes.registry import SchemeChoice


def driver_of(choice: SchemeChoice) -> type[Driver]:
    """Its style's, unless the hosts do that driver's work."""
    named = HostShimDriver if choice.needs.host_shim else choice.style.driver
    driver = resolve_name(named) if isinstance(named, str) else named
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise SchemeError(f"{choice.spec}: its style's driver, {named}, is no subclass of Driver")
    return driver
