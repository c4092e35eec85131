"""Debian's Virtuoso, as a private server on loopback.

It is asked through ODBC, which takes a fraction of the time of its SPARQL endpoint.
"""

import re
import secrets
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pyodbc

from ..timing import THREADS

SERVER = "virtuoso-t"
GRAPH = "urn:graph"
START_SECONDS = 120
# The buffers are those that its sample file advises for 4 GB, and hold all of the data. Caps on
# rows and time are off by default. Without a section `HTTPServer`, this is its only port.
SETTINGS = f"""
[Database]
DatabaseFile = virtuoso.db

[Parameters]
ServerPort = 127.0.0.1:{{port}}
DisableUnixSocket = 1
DirsAllowed = .
CaseMode = 2
CheckpointInterval = 0
NumberOfBuffers = 340000
MaxDirtyBuffers = 250000
MaxQueryMem = 2G
MaxMemPoolSize = 200000000
ThreadsPerQuery = {THREADS}
AsyncQueueMaxThreads = {THREADS}

[Client]
SQL_PREFETCH_ROWS = 1000
SQL_PREFETCH_BYTES = 1000000
"""
# By default its DESCRIBE also gives the triples that point to a node.
PROLOGUE = f'SPARQL DEFINE input:default-graph-uri <{GRAPH}> DEFINE sql:describe-mode "SPO" '


def version() -> str:
    usage = subprocess.run([SERVER, "-?"], capture_output=True, text=True)
    return str(re.findall(r"Version (\d+\.\d+\.\d+)", usage.stdout + usage.stderr)[0])


class Virtuoso:
    def __init__(self, folder: Path, connection: pyodbc.Connection) -> None:
        self.folder, self.cursor = folder, connection.cursor()

    def load(self, triples: Path) -> None:
        """Runs the bulk loader on N-Triples, and writes the store to disk."""
        (self.folder / "triples.nt").hardlink_to(triples)
        for call in (f"ld_dir('.', 'triples.nt', '{GRAPH}')", "rdf_loader_run()", "checkpoint"):
            self.cursor.execute(call)

    def fetch(self, sparql: str) -> list[Any]:
        """The rows of a query. A term is its bare text or number, without type or language."""
        return list(self.cursor.execute(PROLOGUE + sparql).fetchall())

    def triples(self) -> int:
        return int(self.fetch("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }")[0][0])


def connect(port: int) -> pyodbc.Connection:
    """Logs in to a new server, and replaces the password that every new one has."""
    (driver,) = Path("/usr/lib").glob("*/odbc/virtodbc_r.so")
    address = f"DRIVER={driver};HOST=127.0.0.1:{port};UID=dba;PWD=dba"
    connection = pyodbc.connect(address, autocommit=True)
    connection.setencoding("utf-8")
    connection.setdecoding(pyodbc.SQL_CHAR, "utf-8")
    connection.execute(f"user_set_password('dba', '{secrets.token_hex()}')")
    return connection


def wait_until_online(server: subprocess.Popen[bytes], log: Path) -> None:
    deadline = time.monotonic() + START_SECONDS
    while "Server online" not in log.read_text():
        if server.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError(f"Virtuoso did not start:\n{log.read_text()}")
        time.sleep(0.1)


@contextmanager
def serve(work: Path) -> Iterator[Virtuoso]:
    """An empty server, with its files in a new folder under `work`."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory(dir=work) as name:
        folder, log = Path(name), Path(name, "output")
        (folder / "virtuoso.ini").write_text(SETTINGS.format(port=port))
        # The server also ends if this process is killed.
        command = ["setpriv", "--pdeathsig", "KILL", SERVER, "+foreground"]
        with log.open("w") as output:
            server = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
        try:
            wait_until_online(server, log)
            with closing(connect(port)) as connection:
                yield Virtuoso(folder, connection)
        finally:
            server.kill()
            server.wait()
