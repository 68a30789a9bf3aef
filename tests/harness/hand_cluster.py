"""Real `ohmesh agent` processes, wired by hand, with places for a test to play a part."""

import socket
import struct
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import zmq
from ohmesh.agents.protocol.wire import DISCOVER
from ohmesh.launcher.backends.control_client import ControlClient
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.model.plan import Keys
from truth import OHMESH, wait_until


def encode(kind, sender, receiver, sequence, epoch, tick, body):
    """A message as the protocol page describes it, however wrong its numbers are."""
    header = struct.pack("<BB6xQQQQd", 1, kind, sender, receiver, sequence, epoch, tick)
    return header + (body if kind == DISCOVER else body.astype("<f8").tobytes())


@contextmanager
def hand_cluster(graph, folder, absent=(), prelude=None, **options):
    """`prelude` is Python that each agent runs first."""
    code = f"{prelude}\nimport sys, ohmesh.__main__\nsys.exit(ohmesh.__main__.main())"
    command = [sys.executable, "-c", code] if prelude else [OHMESH]
    plan = make_plan(graph, options)
    keys = Keys.generate(plan.graph)
    with ExitStack() as stack:
        addresses = {}
        for node in plan.graph.nodes:  # bound but not listening: the port is ours, yet usable
            holder = stack.enter_context(socket.socket())
            holder.bind(("127.0.0.1", 0))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            addresses[node] = f"127.0.0.1:{holder.getsockname()[1]}"
        configs = plan.node_configs(keys, addresses, addresses)
        context = zmq.Context()
        stack.callback(context.destroy, 0)
        contacts = {
            v: {"address": a, "public_key": keys.nodes[v].public} for v, a in addresses.items()
        }
        remote = ControlClient(keys.operator.secret, contacts)
        stack.callback(remote.close)
        processes, sockets = {}, []
        for node in set(plan.graph.nodes) - set(absent):
            (folder / f"{node}.json").write_text(configs[node].to_json())
            processes[node] = stack.enter_context(
                subprocess.Popen(
                    [*command, "agent", "--config", folder / f"{node}.json"],
                    stderr=stack.enter_context((folder / f"{node}.log").open("w")),
                )
            )
            stack.callback(processes[node].kill)

        def status(node, **request):
            remote.replies(0)
            remote.ask(node, {"serial": 1, **request})
            return wait_until(
                lambda: next(
                    (r for v, r in remote.replies(0.1) if v == node and r["serial"]), None
                ),
                f"{node} answers",
            )

        def client(node, pair, routing_id=None):
            dealer = context.socket(zmq.DEALER)
            sockets.append(dealer)
            if pair:
                dealer.curve_serverkey = keys.nodes[node].public.encode()
                dealer.curve_publickey, dealer.curve_secretkey = (key.encode() for key in pair)
            if routing_id:
                dealer.routing_id = routing_id
            events = dealer.get_monitor_socket()
            sockets.append(events)
            dealer.connect(f"tcp://{addresses[node]}")
            return dealer, events

        yield SimpleNamespace(
            keys=keys,
            addresses=addresses,
            context=context,
            processes=processes,
            status=status,
            client=client,
        )
