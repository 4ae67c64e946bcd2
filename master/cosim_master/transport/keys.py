"""CURVE keys. A folder holds NAME.key (public) and NAME.key_secret for the master and for each worker."""

import ipaddress
import os
import re
import tempfile
from pathlib import Path

import zmq.auth

from cosim import InputError
from cosim_master.plan.nodes import NAME

MASTER_KEY = "master"


def make_keys(folder: Path, names: list[str]) -> list[str]:
    """Make a pair for the master and each name that has none yet. Returns the names of the new ones."""
    for name in names:
        if not NAME.fullmatch(name):
            raise InputError(f"'{name}' cannot be a worker's name", "Use letters, digits, _ and -.")
    folder.mkdir(parents=True, exist_ok=True)
    new = [name for name in dict.fromkeys([MASTER_KEY, *names]) if not (folder / f"{name}.key").exists()]
    for secret in (folder / f"{name}.key_secret" for name in new):
        if secret.exists():
            raise InputError(f"{secret} exists without its public key", "Put that beside it, or move the secret away.")
    # Only its owner can enter the scratch folder, so a secret is never readable by others.
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        for name in new:
            public, secret = map(Path, zmq.auth.create_certificates(scratch, name))
            secret.chmod(0o600)
            for file in (secret, public):
                file.replace(folder / file.name)
    return new


def public_key(folder: Path, name: str) -> bytes:
    return _load(folder / f"{name}.key", name)[0]


def key_pair(folder: Path, name: str) -> tuple[bytes, bytes]:
    public, secret = _load(path := folder / f"{name}.key_secret", name)
    if secret is None:
        raise InputError(f"{path} holds no secret key", "Copy the file that `cosim keys` made.", place="--keys")
    return public, secret


def endpoint(address: str, keys: Path | None, option: str) -> str:
    """``HOST:PORT`` as ZeroMQ writes it. Any host but this machine's loopback needs keys."""
    found = re.fullmatch(r"(?:tcp://)?(\[[0-9a-fA-F:]+\]|[\w.*-]+):(\d{1,5})", address.strip())
    if found is None or not 0 < int(found[2]) < 65536:
        raise InputError(f"'{address}' is not an address", "Write HOST:PORT, such as 127.0.0.1:5555.", place=option)
    host = "127.0.0.1" if found[1] == "localhost" else found[1]
    if keys is None and not _is_loopback(host):
        mend = "Make keys with `cosim keys DIR NAME...`, and add --keys DIR."
        raise InputError(f"{host} is not loopback, so it needs encryption", mend, place=option)
    return f"tcp://{host}:{found[2]}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _load(path: Path, name: str) -> tuple[bytes, bytes | None]:
    try:
        # An editor may have added a byte-order mark, or changed the encoding; the keys themselves are ASCII.
        text = path.read_bytes().replace(b"\0", b"")
    except OSError as error:
        mend = f"Make it with `cosim keys {os.fspath(path.parent)} {name}`, or copy it here."
        raise InputError(f"cannot read {path}: {error.strerror}", mend, place="--keys") from None
    public, secret = (re.search(kind + rb"""-key\s*=\s*["']([!-~]{40})["']""", text) for kind in (b"public", b"secret"))
    if public is None:
        raise InputError(f"{path} holds no key", "Copy the file that `cosim keys` made.", place="--keys")
    return public[1], secret and secret[1]
