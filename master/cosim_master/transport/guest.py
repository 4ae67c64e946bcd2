"""A worker that someone started with ``cosim worker``: it has its own disk, and an owner who decides what it runs."""

import secrets
import tempfile
from pathlib import Path

from cosim import InputError
from cosim.wire import Done
from cosim_master.engine import instruments
from cosim_master.engine.calls import Answer, Call, Create, StoreFile
from cosim_master.engine.host import Host
from cosim_master.plan.nodes import Node
from cosim_master.plan.registry import find_type, registered_types
from cosim_master.transport import files
from cosim_master.transport.keys import MASTER_KEY, endpoint, key_pair, public_key
from cosim_master.transport.worker import Connection, serve


def serve_remote(address: str, name: str, keys: Path | None, patience: float, *, allow_code: bool) -> None:
    own_keys = None if keys is None else (public_key(keys, MASTER_KEY), *key_pair(keys, name))
    connection = Connection(
        endpoint(address, keys, "--connect"), name, secrets.token_hex(16).encode(), patience, own_keys
    )
    with tempfile.TemporaryDirectory(prefix="cosim-worker-", ignore_cleanup_errors=True) as folder:
        serve(connection, GuestHost(Path(folder, "files"), allow_code=allow_code))


class GuestHost(Host):
    """A host that keeps the master's files in a folder of its own, and may refuse to run their code."""

    def __init__(self, root: Path, *, allow_code: bool) -> None:
        super().__init__()
        self.root, self.allow_code = root, allow_code

    def _carry_out(self, call: Call) -> Answer:
        if isinstance(call, StoreFile):
            files.store(call, self.root)
            return Done()
        if isinstance(call, Create):
            if not self.allow_code:
                _refuse_code(call.node)
            call = Create(files.arriving(call.node, self.root))
        return super()._carry_out(call)


def _refuse_code(node: Node) -> None:
    for copy in node.submodel.nodes.values() if node.submodel else ():
        _refuse_code(copy)
    unit_type = node.type
    installed = unit_type in registered_types() or unit_type.rpartition(":")[0] == instruments.__name__
    if not installed or find_type(unit_type).runs_code:
        cause = "its worker runs only installed unit types that start no code of the scenario's"
        raise InputError(cause, "Install the type there, or start that worker with --allow-code.")
