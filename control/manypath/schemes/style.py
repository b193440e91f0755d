"""A way of forwarding: one P4 program and its driver."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

from manypath.resources import resource_dir


class _BuiltInStyles(type):
    """Lets the built-in styles be listed and looked up as the members of an enum are."""

    @property
    def __members__(cls) -> dict[str, "Style"]:
        return {name: each for name, each in vars(cls).items() if isinstance(each, Style)}

    def __iter__(cls) -> Iterator["Style"]:
        return iter(cls.__members__.values())

    def __contains__(cls, style: object) -> bool:
        return style in cls.__members__.values()

    def __len__(cls) -> int:
        return len(cls.__members__)

    def __getitem__(cls, name: str) -> "Style":
        return cls.__members__[name]

    def __call__(cls, source: Any, driver: type | str | None = None) -> Any:
        if driver is not None:
            return super().__call__(source, driver)
        for style in cls:
            if source in (style, style.value):
                return style
        raise ValueError(f"{source!r} is no built-in style, and a new one needs a driver")


class Style(metaclass=_BuiltInStyles):
    """`source` is a `.p4` file, found from the folder of the scheme that names it.

    `driver` is a subclass of `Driver` or `HopDriver`, or `"module:Class"` for one.
    """

    WEIGHTED_GROUP: ClassVar["Style"]
    VLAN_TREE: ClassVar["Style"]
    PORT_ADDRESS: ClassVar["Style"]

    def __init__(self, source: Path | str, driver: type | str | None = None) -> None:
        self.source = Path(source)
        self.driver = driver
        self.value = self.source.stem
        """The name of its P4 program."""
        self.name = self.value.upper()

    def __str__(self) -> str:
        return f"Style.{self.name}"

    def __repr__(self) -> str:
        return f"<{self}: {self.value!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Style, (self.value,) if self in Style else (self.source, self.driver)


def _built_in(program: str, driver: str) -> Style:
    # By name, since drivers import schemes, and `sim` needs none of them.
    return Style(resource_dir("p4src") / f"{program}.p4", f"manypath.drivers.{program}:{driver}")


Style.WEIGHTED_GROUP = _built_in("weighted_group", "WeightedGroupDriver")
Style.VLAN_TREE = _built_in("vlan_tree", "VlanTreeDriver")
Style.PORT_ADDRESS = _built_in("port_address", "PortAddressDriver")
