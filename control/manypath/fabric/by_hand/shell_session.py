"""Runs in p4runtime-shell's own environment, which cannot import Manypath.

A switch takes writes only under its primary controller's election id. Taking over would shut the
scheme out, so the shell joins as a backup and then writes under the controller's id.
"""

import contextlib
import io
import os
import random
import sys
from typing import Any


def main(address: str, device_id: str, controller_id: str) -> None:
    """Start the shell."""
    os.environ["no_grpc_proxy"] = "127.0.0.1"  # noqa: SIM112
    from p4runtime_sh import p4runtime, shell

    join = p4runtime.P4RuntimeClient.handshake

    def join_and_borrow(client: Any) -> None:
        with contextlib.redirect_stdout(io.StringIO()):  # It would say that it cannot write.
            join(client)
        client.election_id = (0, int(controller_id))

    p4runtime.P4RuntimeClient.handshake = join_and_borrow
    backup_id = random.randrange(1, int(controller_id))
    sys.argv[1:] = ["--grpc-addr", address, "--device-id", device_id]
    sys.argv += ["--election-id", f"0,{backup_id}"]
    shell.main()


if __name__ == "__main__":
    main(*sys.argv[1:])
