"""The path policies' names and options. Each option is a macro in its C file."""

from pydantic import Field, field_validator

from manypath import Ecmp, Needs, Seconds


class Oblivious(Ecmp):
    """Hosts deal each flow's packets over its paths, and heed no feedback."""

    path_policy = "oblivious.c"
    transports = ("uet",)

    class Options(Ecmp.Options):
        paths: int = Field(64, ge=1, le=65_536)
        """The entropy values of each flow: a power of two. Several may hash to one path."""

        @field_validator("paths")
        @classmethod
        def _is_power_of_two(cls, paths: int) -> int:
            if paths.bit_count() != 1:
                raise ValueError("must be a power of two")
            return paths


class Bitmap(Oblivious):
    """Hosts deal packets over the paths, and skip for a while each one that was congested."""

    path_policy = "bitmap.c"

    class Options(Oblivious.Options):
        ack_each: bool = False
        """Ask for an ACK for every packet, and so hear of every path."""

    @classmethod
    def needs(cls, options: Options) -> Needs:
        return Needs(ack_each=options.ack_each)


class Reps(Ecmp):
    """REPS (Bonato et al., 2026): hosts send again on the paths whose packets arrived unmarked."""

    path_policy = "reps.c"
    transports = ("uet",)

    class Options(Ecmp.Options):
        paths: int = Field(64, ge=1, le=65_536)
        """The entropy values of each flow."""
        ring: int = Field(8, ge=1, le=4096)
        """The good values that it remembers."""
        freeze: Seconds = 0.01
        """How long after a timeout it tries no new value."""
        ack_each: bool = False
        """Ask for an ACK for every packet, and so hear of every path."""

    @classmethod
    def needs(cls, options: Options) -> Needs:
        return Needs(ack_each=options.ack_each)


class Plb(Ecmp):
    """PLB (Qureshi et al., 2022): a TCP sender takes another path after congested round trips."""

    path_policy = "plb.c"
    transports = ("tcp",)

    class Options(Ecmp.Options):
        rounds: int = Field(2, ge=1, le=1000)
        """The congested round trips in a row after which it moves. Linux waits for 12."""
        idle_rounds: int = Field(3, ge=1, le=1000)
        """The same when it has nothing in flight, so that moving reorders nothing."""
        threshold: float = Field(0.5, gt=0, le=1)
        """The share of marked packets that makes a round trip congested."""
        suspend: Seconds = 60.0
        """After a timeout it stays for one to two times this, or it might return to a dead path."""
