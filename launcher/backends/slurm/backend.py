"""`--backend slurm`: a process for each node, spread over the machines of an allocation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TypedDict

from ....inputs.errors import InputError
from ...model.crowding import CROWD_NICENESS, crowding, link_timeout_s
from ...model.errors import ClusterError
from ...model.plan import Keys, Plan
from ...model.run_folder import RunFolder, write_atomically
from ...model.stored_state import OPERATOR, Record, StoredContact
from ...text.formatting import listed
from .. import reaper
from ..base import KeepWaiting, MayStillRun, NodeState, Runtime
from ..bundle import new_name, slugs
from ..reaper import Reaper
from ..socket_channel import SocketChannel
from . import allocation
from .machine_client import MachineClient
from .messages import Action, Greeting, NodeFiles, Order, Reply, Setup
from .partition import partition
from .steps import Step, await_greetings

LOOK_S = 2.0
"""The wait for a machine's list of its processes. One that is late has its nodes called unknown."""
ORDER_S = 15.0
START_S_A_NODE = 0.1


class _Machine(TypedDict):
    """One machine's server."""

    contact: StoredContact
    step: str
    nodes: list[str]


class _Steps(TypedDict, total=False):
    """The run folder's record of where a cluster's nodes are."""

    job: str
    name: str
    """That of its steps. A job that is requeued keeps its id, and may use its steps' ids again."""
    machines: dict[str, _Machine]


STEPS = Record[_Steps]("slurm")


class SlurmRuntime(Runtime):
    """The runtime of processes that a server on each machine keeps. They end with this process, or
    after `detach` with the allocation."""

    is_preemptible = True

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self.channel = SocketChannel(folder)  # the launcher is on the nodes' network
        self._steps: dict[str, Step] = {}
        """Those that this process has started, and still holds."""
        self._record = folder.read(STEPS)
        self._ended: set[str] = set()
        """The machines whose steps are known to be over."""
        self._asked_slurm_about: set[str] = set()
        self._ending = False

    @classmethod
    def check(cls, plan: Plan, lasting: bool) -> None:
        allocation.job_id()

    @classmethod
    def default_link_timeout_s(cls, nodes: int) -> float:
        return link_timeout_s(nodes, sum(allocation.cores()))

    @cached_property
    def _client(self) -> MachineClient:
        contacts = {name: machine["contact"] for name, machine in self._machines.items()}
        return MachineClient(self.folder.read(OPERATOR)["secret_key"], contacts)

    @property
    def _machines(self) -> dict[str, _Machine]:
        return self._record.get("machines", {})

    def start(self, lasting: bool, keep_waiting: KeepWaiting) -> None:
        self.patience.has_answered = True  # it has granted the allocation
        if self.folder.temporary:
            self._reaper = Reaper(reaper.__name__, self.folder)
        graph, machines = self.plan.graph, self.patience.retrying(allocation.machines)
        parts = partition(graph, [machine.cores for machine in machines])
        homes = {machine: part for machine, part in zip(machines, parts, strict=True) if part}
        by_name = {machine.name: nodes for machine, nodes in homes.items()}
        hosts = self.patience.retrying(lambda: allocation.addresses(list(by_name)))
        keys = Keys.generate(graph)
        self._record = _Steps(job=allocation.job_id(), name=new_name())
        self.folder.logs.mkdir(exist_ok=True)
        (mark := self.folder.private / f"{self._record['name']}.mark").touch()
        setups = {
            machine: Setup(
                operator_key=keys.operator.public,
                nodes=len(nodes),
                ipv6=":" in hosts[machine.name],
                niceness=CROWD_NICENESS if crowding(len(nodes), machine.cores) > 1 else 0,
                logs=str(self.folder.logs),
                mark=str(mark),
            )
            for machine, nodes in homes.items()
        }
        greetings = self.patience.retrying(lambda: self._start_steps(setups, keep_waiting))
        mark.unlink()
        self._start_nodes(keys, by_name, hosts, greetings)

    def _start_steps(
        self, setups: dict[allocation.Machine, Setup], keep_waiting: KeepWaiting
    ) -> dict[str, Greeting]:
        """Start a step on each machine that has none, or whose last try has failed."""
        for machine, setup in setups.items():
            if (step := self._steps.get(machine.name)) and not step.has_ended():
                continue
            if step:
                step.end()
            log = self.folder.private / f"machine-{machine.name}.log"
            self._steps[machine.name] = Step(machine, self._record["name"], setup, log)
        return await_greetings(list(self._steps.values()), keep_waiting)

    def _start_nodes(
        self,
        keys: Keys,
        homes: dict[str, list[str]],
        hosts: dict[str, str],
        greetings: dict[str, Greeting],
    ) -> None:
        addresses, listen, machines = {}, {}, {}
        for name, nodes in homes.items():
            greeting, ipv6 = greetings[name], ":" in hosts[name]
            host, anywhere = (f"[{hosts[name]}]", "[::]") if ipv6 else (hosts[name], "0.0.0.0")
            for node, port in zip(nodes, greeting["node_ports"], strict=True):
                addresses[node], listen[node] = f"{host}:{port}", f"{anywhere}:{port}"
            address = f"{host}:{greeting['port']}"
            contact = StoredContact(address=address, public_key=greeting["public_key"])
            machines[name] = _Machine(contact=contact, step=greeting["step"], nodes=nodes)
        self.folder.write(OPERATOR, keys.for_operator(addresses))
        self._record["machines"] = machines
        self.folder.write(STEPS, self._record)
        if late := set(homes) - self._ask(homes, "look", ORDER_S).keys():
            raise ClusterError(
                f"cannot reach {machines[min(late)]['contact']['address']}, on the machine "
                f"{min(late)}: a firewall may be in the way. Run ohmesh on one of the allocation's "
                "machines, as `sbatch` does"
            )
        configs, names = self.plan.node_configs(keys, addresses, listen), slugs(self.plan.graph)
        files = {
            v: NodeFiles(config=c.to_json(), log=f"{names[v]}.log") for v, c in configs.items()
        }
        orders = {
            name: Order(action="start", start={v: files[v] for v in nodes})
            for name, nodes in homes.items()
        }
        replies = self._client.order(orders, ORDER_S + START_S_A_NODE * len(files))
        for name, reply in replies.items():
            if reply["error"]:
                raise ClusterError(
                    f"cannot start the nodes on the machine {name}: {reply['error']}. "
                    "Ask Slurm for more memory or more machines"
                )

    def start_failure(self, node: str) -> str:
        step = self._steps.get(self._home_of(node))
        said = step.last_words() if step else ""
        return f"The machine {self._home_of(node)} said: {said}" if said else ""

    def detach(self) -> None:
        self._ask(self._reachable(), "detach", ORDER_S)
        while self._steps:
            self._steps.popitem()[1].let_go()
        self._dismiss_reaper()

    def attach(self) -> bool:
        """The cluster is not up if Slurm has ended all its steps, as it does with the job."""
        if self._machines and self.folder.has(OPERATOR):
            self.states()
            return bool(self._reachable())
        return True

    def advice_when_down(self) -> str:
        return "Its launcher or its allocation has ended: start another"

    def states(self) -> dict[str, NodeState]:
        replies = self._ask(self._reachable(), "look", LOOK_S, spare_owing=True)
        if silent := set(self._reachable()) - replies.keys() - self._asked_slurm_about:
            self._asked_slurm_about |= silent
            if not self._steps:
                with suppress(ClusterError):  # their nodes then stay unknown
                    self._ended |= silent - self._running_steps().keys()
        states = dict.fromkeys(
            self.plan.graph.nodes, NodeState("dead", {"host": None, "pid": None})
        )
        for name, machine in self._machines.items():
            known = replies[name]["processes"] if name in replies else {}
            for node in machine["nodes"]:
                if node in known:
                    states[node] = NodeState(known[node][0], {"host": name, "pid": known[node][1]})
                else:
                    states[node] = self._unseen(name)
        return states

    def _running_steps(self) -> dict[str, str]:
        """For each machine on which Slurm lists a step of this cluster's, its id for that step."""
        name = self._record.get("name", "ohmesh")
        numbers = {v: own["step"].rpartition(".")[2] for v, own in self._machines.items()}
        return {
            step.machine: step.id
            for step in allocation.running_steps(self._record["job"])
            if step.name == name and step.id.rpartition(".")[2] == numbers.get(step.machine)
        }

    def _unseen(self, machine: str) -> NodeState:
        """The state of a node on a machine that has not replied."""
        place = {"host": machine, "pid": None}
        if not self.folder.has(OPERATOR):  # the cluster is down
            return NodeState("dead", place)
        if machine in self._ended:
            return NodeState("dead", place, f"the job step on the machine {machine} has ended")
        return NodeState("unknown", place, f"the machine {machine} does not answer")

    def is_ending(self) -> bool:
        return self._ending

    def check_signal(self, nodes: Sequence[str]) -> None:
        homes = set(map(self._home_of, nodes))
        if lost := homes - self._ask(homes & set(self._reachable()), "look", ORDER_S).keys():
            raise self._out_of_reach(min(lost))

    def signal(self, action: str, node: str) -> None:
        name = self._home_of(node)
        order = Order(action="signal", signal=(action, node))
        if (reply := self._client.order({name: order}, 2 * ORDER_S).get(name)) is None:
            raise self._out_of_reach(name)
        if reply["error"]:
            raise ClusterError(f"on the machine {name}: {reply['error']}")

    def _out_of_reach(self, machine: str) -> InputError:
        return InputError(
            f"{self._unseen(machine).problem or 'the cluster is down'}, so its nodes cannot be "
            "signalled or restarted: to have them back, start another cluster"
        )

    def down(self) -> None:
        try:
            stopped = self._ask(self._reachable(), "stop", ORDER_S, spare_owing=True)
            self._save_logs(stopped.values())
            self._ended.update(self._ask(stopped, "exit", LOOK_S))
            if silent := self._reachable():
                # Nodes that have stopped, or whose step we hold, need no help from Slurm.
                self._cancel(silent, [v for v in silent if v not in {*stopped, *self._steps}])
        finally:
            for step in self._steps.values():
                step.hang_up()
            self._ended.update(self._steps)
            while self._steps:
                self._steps.popitem()[1].end()
            if client := vars(self).pop("_client", None):
                client.close()
            if not self._reachable():  # or else the key is needed for the next try
                self.folder.forget(OPERATOR)
            self._dismiss_reaper()

    def _cancel(self, machines: list[str], still_running: list[str]) -> None:
        """Have Slurm end the steps of these machines, which do not answer. Raises MayStillRun if
        that fails, and some of them may have nodes."""

        def attempt() -> None:
            if steps := [own for v, own in self._running_steps().items() if v in machines]:
                allocation.cancel_steps(steps)

        try:
            with self.patience.only_while(lambda: bool(still_running)):
                self.patience.retrying(attempt)
        except ClusterError as error:
            if still_running:
                raise MayStillRun(
                    f"the nodes on {listed(still_running)} do not answer and may still run, as "
                    f"{error}. Then give `ohmesh down` again, or `ohmesh down --force`"
                ) from None
        self._ended.update(machines)

    def _save_logs(self, replies: Iterable[Reply]) -> None:
        ours = {f"{name}.log" for name in slugs(self.plan.graph).values()}
        logs = {k: text for reply in replies for k, text in reply["logs"].items() if k in ours}
        if self.folder.keeps_logs and self.folder.is_current():
            with suppress(ClusterError):
                write_atomically({self.folder.logs / name: text for name, text in logs.items()})

    def _home_of(self, node: str) -> str:
        return next(name for name, machine in self._machines.items() if node in machine["nodes"])

    def _reachable(self) -> list[str]:
        """The machines whose servers may still be running."""
        self._ended |= {name for name, step in self._steps.items() if step.has_ended()}
        if "_client" not in vars(self) and not self.folder.has(OPERATOR):
            return []
        return [name for name in self._machines if name not in self._ended]

    def _ask(
        self, machines: Iterable[str], action: Action, wait_s: float, spare_owing: bool = False
    ) -> dict[str, Reply]:
        orders = dict.fromkeys(machines, Order(action=action))
        replies = self._client.order(orders, wait_s, spare_owing) if orders else {}
        self._ending |= any(reply["ending"] for reply in replies.values())
        return replies
