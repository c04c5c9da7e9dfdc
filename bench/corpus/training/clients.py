"""Usage: clients.py SERVER COMMAND...

Starts the server on a Unix socket of its own, prints its answers to some requests, and stops it.
"""

import getpass
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random

PATIENCE_SECONDS = 60


@contextmanager
def serving(command: list[str], address: Path) -> Iterator[None]:
    server = subprocess.Popen(command)
    try:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not listens(address):
            if server.poll() is not None or time.monotonic() > deadline:
                sys.exit("the server did not start")
            time.sleep(0.005)
        yield
    finally:
        # After SIGTERM, lighttpd fails if it has not yet noticed that a connection has ended.
        server.send_signal(signal.SIGINT)
        status = server.wait()
    if status != 0:
        sys.exit(f"the server ended with status {status}")


def listens(address: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(address)) == 0


def exchange(address: Path, requests: str) -> bytes:
    """The answers to `requests`, the last of which must make the server hang up."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(PATIENCE_SECONDS)
        connection.connect(str(address))
        connection.sendall(requests.encode())
        with connection.makefile("rb") as answers:
            return answers.read()


def memcached(command: list[str], address: Path, random: Random) -> Iterator[bytes]:
    def request() -> str:
        key, value = f"key{random.randrange(200)}", str(random.getrandbits(random.randint(1, 900)))
        store = random.choice(["set", "set", "add", "replace", "append"])
        writes = [f"{store} {key} 0 0 {len(value)}\r\n{value}", f"incr {key} 7", f"delete {key}"]
        reads = [f"get {key}", f"get {key} key1 key2", f"mg {key} s v"]
        return random.choices(writes + reads, [6, 1, 1, 6, 2, 2])[0] + "\r\n"

    with serving([*command, "-s", str(address), "-u", getpass.getuser(), "-t", "2"], address):
        for _ in range(20):
            yield exchange(address, "".join(request() for _ in range(100)) + "quit\r\n")


def lighttpd(command: list[str], address: Path, random: Random) -> Iterator[bytes]:
    def request(connection: str) -> str:
        method = random.choice(["GET", "GET", "HEAD"])
        path = random.choice(["/access.log", "/events.json?page=2", "/a/../%65vents.json", "/none"])
        headers = f"Host: localhost\r\nRange: bytes=9-{random.randint(10, 900)}\r\n"
        return f"{method} {path} HTTP/1.1\r\n{headers}Connection: {connection}\r\n\r\n"

    settings = address.with_name("lighttpd.conf")
    settings.write_text(f'server.document-root = "{Path.cwd()}"\nserver.bind = "{address}"\n')
    with serving([*command, "-D", "-f", str(settings)], address):
        for _ in range(20):
            requests = "".join(map(request, ["keep-alive"] * 15 + ["close"]))
            yield re.sub(rb"(Date|ETag|Last-Modified): .*\n", b"", exchange(address, requests))


def main() -> None:
    _, name, *command = sys.argv
    client = {"memcached": memcached, "lighttpd": lighttpd}[name]
    with tempfile.TemporaryDirectory() as folder:
        sys.stdout.buffer.writelines(client(command, Path(folder) / "socket", Random(name)))


if __name__ == "__main__":
    main()
