"""The table of --hosts: where each node runs."""

from __future__ import annotations

import ipaddress
import re
from itertools import count
from typing import NamedTuple

from ...inputs.errors import InputError, naming
from ...inputs.tables.sheets import Row
from ...inputs.tables.table import Table, read_table
from ...topologies import Graph
from ..text.formatting import listed
from ..text.node_lookup import find_node
from .bundle import PORT

_LABEL = r"[a-z0-9_](?:[a-z0-9_-]{0,61}[a-z0-9_])?"
_HOST_NAME = re.compile(rf"(?=.{{1,253}}$)(?:{_LABEL}\.)*(?![0-9]+\.?$){_LABEL}\.?", re.I | re.A)


class Place(NamedTuple):
    """A node's machine, the address at which its neighbours call it, and the one that it listens
    on."""

    host: str
    address: str
    listen: str


def read_places(graph: Graph, path: str, encoding: str | None) -> dict[str, Place]:
    """Read --hosts for `--target hosts`. The columns are node and address, and optionally port and
    listen."""
    table = read_table(path, required=["node", "address"], encoding=encoding)
    rows = _rows(graph, table)
    if missing := [node for node in graph.nodes if node not in rows]:
        raise InputError(f"{table.source} has no row for the nodes {listed(missing)}: add them")
    wanted: dict[str, tuple[str, int | None]] = {}
    taken: dict[tuple[str, int], str] = {}
    for node, row in rows.items():
        with naming(table.place(row)):
            host, port = wanted[node] = _address(table, row)
            if port and taken.setdefault((host, port), node) != node:
                raise InputError(
                    f"node {taken[host, port]!r} has {_joined(host, port)} too: "
                    "give each its own port, or leave the ports out"
                )
    free = {host: count(PORT) for host, _ in wanted.values()}
    places = {}
    for node in graph.nodes:
        host, port = wanted[node]
        port = port or next(p for p in free[host] if (host, p) not in taken)
        with naming(table.place(rows[node])):
            listen = _listen(_cell(table, rows[node], "listen"), host, port)
        places[node] = Place(host, _joined(host, port), listen)
    for u, v, _ in graph.edges:
        if _is_loopback(places[u].host) != _is_loopback(places[v].host):
            raise InputError(
                f"{table.source}: the neighbours {u!r} and {v!r} are at {places[u].host} and "
                f"{places[v].host}, and no other machine can reach a loopback address: "
                "give the machine's own address"
            )
    return places


def read_pins(graph: Graph, path: str, encoding: str | None) -> dict[str, str]:
    """Read --hosts for `--target swarm`. The columns are node and host. A node that is left out
    runs wherever Swarm puts it."""
    table = read_table(path, required=["node", "host"], encoding=encoding)
    pins = {}
    for node, row in _rows(graph, table).items():
        if host := _cell(table, row, "host"):
            with naming(table.place(row)):
                if not _HOST_NAME.fullmatch(host):
                    raise InputError(f"{host!r} is no host name: take one from `docker node ls`")
            pins[node] = host
    return pins


def _cell(table: Table, row: Row, name: str) -> str:
    column = table.find(name)
    return "" if column is None else row.cells[column].strip()


def _rows(graph: Graph, table: Table) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    column = table.column("node")
    for row in table.rows:
        with naming(table.place(row)):
            node = find_node(graph, row.cells[column])
            if rows.setdefault(node, row) is not row:
                raise InputError(f"node {node!r} is also on line {rows[node].line}: keep one")
    return rows


def _address(table: Table, row: Row) -> tuple[str, int | None]:
    host, port = _split(_cell(table, row, "address"))
    if (ip := _ip(host)) and (ip.is_unspecified or ip.is_multicast):
        raise InputError(f"no neighbour can call {host}: give the machine's own address")
    if apart := _cell(table, row, "port"):
        if port not in (None, _port(apart)):
            raise InputError(f"the address has port {port} and the port column {apart}: keep one")
        port = _port(apart)
    return host, port


def _split(text: str) -> tuple[str, int | None]:
    """The host and any port in HOST, HOST:PORT, IPV6 or [IPV6]:PORT."""
    match = re.fullmatch(r"\[(.+)\](?::(.*))?", text) or re.fullmatch(r"([^:]+):([^:]*)", text)
    host, port = match.groups() if match else (text, None)
    if ip := _ip(host):
        host = str(ip)
    elif not _HOST_NAME.fullmatch(host):
        raise InputError(
            f"{text!r} is no address: write HOST, HOST:PORT or [IPV6]:PORT, "
            "where HOST is a name or an IP address"
        )
    return host.lower(), None if port is None else _port(port)


def _port(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,5})(?:[.,]00?)?", text)  # a spreadsheet may write 7400.0
    if not match or not 0 < int(match[1]) < 65536:
        raise InputError(f"the port {text!r} must be a plain whole number from 1 to 65535")
    return int(match[1])


def _listen(given: str, host: str, port: int) -> str:
    if not given:
        everywhere = "127.0.0.1" if _is_loopback(host) else "0.0.0.0"
        return _joined(host if _ip(host) else everywhere, port)
    own_host, own_port = _split(given)
    if not _ip(own_host):
        raise InputError(f"listen must be an IP address of that machine, or 0.0.0.0, not {given!r}")
    return _joined(own_host, own_port or port)


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return None if "%" in host else ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    return ip.is_loopback if (ip := _ip(host)) else host.rstrip(".") == "localhost"


def _joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
