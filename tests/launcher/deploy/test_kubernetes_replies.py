"""What ohmesh makes of the replies of an API server and of its kubelets. No engine runs here."""

import json
import subprocess
from contextlib import nullcontext
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from ohmesh.launcher.backends import outages
from ohmesh.launcher.backends.kubernetes import kubectl as kubectl_module
from ohmesh.launcher.backends.kubernetes import pods, removal
from ohmesh.launcher.backends.kubernetes.kubectl import Kubectl, Refused
from ohmesh.launcher.backends.kubernetes.manifests import Manifests, Needs
from ohmesh.launcher.backends.outages import Outage
from ohmesh.launcher.model.errors import ClusterError

BAD_GATEWAY = (
    'Error from server (InternalError): an error on the server ("Bad Gateway") has prevented the '
    "request from succeeding (get pods)"
)
REFUSED = (
    "The connection to the server k:6443 was refused - did you specify the right host or port?"
)
PASSING = [
    BAD_GATEWAY,
    REFUSED,
    "Error from server (InternalError): Internal error occurred: failed calling webhook",
    "Error from server (TooManyRequests): the server has received too many requests",
    "Error from server (ServiceUnavailable): the server is currently unable to handle the request",
    "Error from server (Timeout): the server was unable to return a response in the time allotted",
    "Error from server: etcdserver: leader changed",
    "Error from server: rpc error: code = Unavailable desc = transport is closing",
    "Unable to connect to the server: net/http: TLS handshake timeout",
    "error: unexpected error when reading response body. Please retry. Original error: EOF",
    'error: Get "https://k/api/v1/pods": http2: client connection lost',
    'error: the server doesn\'t have a resource type "pods"',
]
FORBIDDEN = 'Error from server (Forbidden): pods is forbidden: User "u" cannot list resource "pods"'
LOGGED_OUT = "error: You must be logged in to the server (Unauthorized)"
CONFLICT = (
    'Error from server (Conflict): error when creating "STDIN": Operation cannot be fulfilled on '
    'resourcequotas "q": the object has been modified; please apply your changes'
)
FULL = 'Error from server (Forbidden): pods "p" is forbidden: exceeded quota: q, requested: pods=1'
MADE = Manifests("d", "registry.example.org/ohmesh:1")
OBJECTS = [MADE.secret("a", "{}"), *(MADE.node_pod(v, v, Needs(1, 1)) for v in "abc")]


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Time passes only in sleeps."""
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = clock.time = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    for module in (outages, pods, removal):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture
def server(monkeypatch):
    """In place of kubectl. `fault` is given each request's verb, and returns any complaint."""
    server = SimpleNamespace(objects={}, sent=[], fault=lambda verb: "", made_before_fault=0)

    def run_tool(command, timeout_s, stdin, is_wanted):
        said, printed = server.fault(verb := command[1]), "a log"
        if verb == "create":
            items = json.loads(stdin)["items"][: server.made_before_fault if said else None]
            for item in items:
                server.sent.append(uid := f"{item['kind']}/{item['metadata']['name']}")
                server.objects[uid] = item | {"metadata": item["metadata"] | {"uid": uid}}
            printed = "\n".join(server.sent[-len(items) :])
        elif verb == "get":
            printed = json.dumps({"items": list(server.objects.values())})
        return subprocess.CompletedProcess(command, int(bool(said)), printed, said)

    monkeypatch.setattr(kubectl_module, "run_tool", run_tool)
    return server


def answered():
    kubectl = Kubectl(None, None)
    kubectl.get("pods", "")
    return kubectl


@pytest.mark.parametrize("said", [*PASSING, FORBIDDEN, LOGGED_OUT, "error: unheard of"])
def test_a_listing_outlasts_ten_minutes_of_errors(server, clock, said, capsys):
    kubectl = answered()
    server.fault = lambda verb: said if clock.now < 600 else ""
    assert kubectl.get("pods", "") == []
    assert capsys.readouterr().err.count("Trying again") == 1
    assert kubectl.patience.now() < 1, "no deadline has come nearer"


@pytest.mark.parametrize("said", PASSING)
def test_the_first_request_outlasts_a_passing_error(server, clock, said):
    server.fault = lambda verb: said if clock.now < 3 else ""
    assert Kubectl(None, None).get("pods", "") == []


@pytest.mark.parametrize(("said", "fix"), [(FORBIDDEN, "the Role"), (LOGGED_OUT, "log in again")])
def test_what_was_never_allowed_is_refused_at_once(server, clock, said, fix):
    server.fault = lambda verb: said
    with pytest.raises(Refused, match=fix):
        Kubectl(None, None).get("pods", "")
    assert clock.now == 0


def test_the_lease_outlasts_the_longest_outage_that_is_waited_out(server, clock):
    kubectl = answered()
    server.fault = lambda verb: REFUSED
    with pytest.raises(Outage, match="cannot reach the cluster"):
        kubectl.get("pods", "")
    assert 1200 < clock.now < removal.LEASE_S - 60


def test_the_user_can_end_the_wait(server, clock):
    kubectl = answered()
    server.fault = lambda verb: REFUSED
    with kubectl.patience.only_while(lambda: clock.now < 100), pytest.raises(Outage):
        kubectl.get("pods", "")
    assert clock.now < 101


@pytest.mark.parametrize("made", [0, 2, 4], ids=["none", "some", "the reply is lost"])
@pytest.mark.parametrize("said", [CONFLICT, BAD_GATEWAY, REFUSED])
def test_each_object_is_created_once(server, said, made):
    faults = [said, said] if not made else [said]
    server.fault = lambda verb: faults.pop() if faults and verb == "create" else ""
    server.made_before_fault = made
    uids = Kubectl(None, None).create(OBJECTS)
    assert uids == server.sent == ["Secret/d-a", "Pod/d-a", "Pod/d-b", "Pod/d-c"]


def test_a_full_quota_is_named_at_once(server, clock):
    kubectl = Kubectl(None, None)
    kubectl.create(OBJECTS[:1])
    server.fault = lambda verb: FULL
    with pytest.raises(Refused, match=r"a quota .* is in the way"):
        kubectl.create(OBJECTS[1:])
    assert clock.now == 0


@pytest.mark.parametrize(
    ("said", "verbs"),
    [(REFUSED, "logs get"), (BAD_GATEWAY, "logs"), ("error: No agent available", "logs")],
)
def test_a_pod_is_not_given_up_in_an_outage(server, clock, said, verbs):
    kubectl = answered()
    server.fault = lambda verb: said if verb in verbs and clock.now < 300 else ""
    assert kubectl.call_pod("p", "logs", "p").returncode == 0


def test_a_pod_on_a_lost_machine_is_soon_given_up(server, clock):
    said = "Error from server: error dialing backend: dial tcp 10.0.0.2:10250: no route to host"
    server.fault = lambda verb: said if verb == "exec" else ""
    assert answered().call_pod("p", "exec", "p").stderr == said
    assert clock.now < 5


def test_the_reaper_outlasts_the_denials_of_a_server_that_is_just_back(server, clock, monkeypatch):
    folder = SimpleNamespace(temporary=True, keeps_logs=False)
    monkeypatch.setattr(removal, "abandoned", lambda *_: nullcontext(folder))
    verbs = []

    def fault(verb):
        verbs.append(verb)
        return REFUSED if clock.now < 300 else FORBIDDEN if clock.now < 310 else ""

    server.fault = fault
    removal._reap("", "", "d", "", "temporary")
    assert verbs.count("delete") == 2 and clock.now > 310


def test_autoscalers_are_told_to_leave_pods_that_nothing_brings_back():
    for pod in (OBJECTS[1], MADE.relay_pod("relay", Needs(1, 1), ())):
        assert pod["metadata"]["annotations"]["karpenter.sh/do-not-disrupt"] == "true"


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def in_state(**state):
    return {"containerStatuses": [{"name": "ohmesh", "state": state}]}


RUNNING = in_state(running={"startedAt": stamp(0)})
NO_ROOM = {"conditions": [{"type": "PodScheduled", "reason": "Unschedulable", "message": "Full"}]}


def await_last(statuses, events=()):
    """Wait for the last of the pods, with a caller whose own patience has run out after 60 s."""

    def get(kind, selector):
        if kind == "events":
            return [event for event in events if selector.endswith(f"reason={event['reason']}")]
        return [
            {
                "metadata": {
                    "name": name,
                    "uid": name,
                    "labels": {},
                    "creationTimestamp": stamp(0),
                },
                "spec": {"containers": []},
                "status": status,
            }
            for name, status in statuses().items()
        ]

    wanted = list(statuses())[-1:]
    return pods.await_running(SimpleNamespace(get=get), "d", wanted, lambda *_: pods.time.now < 60)


@pytest.mark.parametrize(
    ("others", "message", "passes"),
    [
        ({}, "pull QPS exceeded", True),
        ({}, "failed to copy: 429 Too Many Requests", True),
        ({"relay": RUNNING}, "connection reset by peer", True),
        ({}, "manifest unknown", False),
    ],
)
def test_a_pull_that_was_turned_away_is_waited_for(clock, others, message, passes):
    def statuses():
        if clock.now < 10:
            return others | {"p": in_state(waiting={"reason": "ErrImagePull", "message": message})}
        backing_off = in_state(waiting={"reason": "ImagePullBackOff", "message": "Back-off"})
        return others | {"p": backing_off if clock.now < 150 else RUNNING}

    if passes:
        assert await_last(statuses)[-1].state == "running"
    else:
        with pytest.raises(ClusterError, match="Check its name"):
            await_last(statuses)
        assert clock.now == 0


@pytest.mark.parametrize("reason", ["TriggeredScaleUp", "Nominated"])
@pytest.mark.parametrize(("asked_at", "is_coming"), [(0, True), (-3000, False)])
def test_a_pod_waits_for_a_machine_that_another_has_asked_for(clock, reason, asked_at, is_coming):
    event = {
        "reason": reason,
        "involvedObject": {"name": "other"},
        "lastTimestamp": stamp(asked_at),
    }

    def statuses():
        return {"other": NO_ROOM, "p": NO_ROOM if clock.now < 500 else RUNNING}

    if is_coming:
        assert await_last(statuses, [event])[-1].state == "running"
    else:
        with pytest.raises(ClusterError, match="Make room"):
            await_last(statuses, [event])
        assert clock.now < 20
