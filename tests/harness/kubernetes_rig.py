"""A real Kubernetes on test machines: a control plane with its name server, and two kubelets.

python tests/harness/kubernetes_rig.py COMMAND...    # runs it as a user with one namespace

The cluster gets the image that OHMESH_IMAGE names, or `ohmesh`, from the Docker engine. Only
`kubectl` is let into its network, so a launcher has no route to any pod.
"""

import json
import os
import re
import secrets
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from deployments import call, docker, eventually, unavailable
from machines import CGROUPS, Machine, need, network
from truth import ROOT

API = "10.77.0.1"
KUBELETS = {"k1": 1, "k2": 2}
"""Kubelet k is at 10.77.0.1k, and has its pods in 10.78.k.0/24."""
CONTROL_PLANE = f"""\
cd {{folder}}
export PATH={{programs}}/bin:$PATH KUBECONFIG=$PWD/admin.json
etcd --data-dir /run/etcd --log-level error &
api_server() {{{{ kube-apiserver --etcd-servers http://127.0.0.1:2379 \\
    --bind-address {API} --advertise-address {API} \\
    --tls-cert-file cert --tls-private-key-file key --cert-dir /run/certs \\
    --token-auth-file tokens --authorization-mode RBAC --service-cluster-ip-range 10.79.0.0/16 \\
    --service-account-issuer https://{API} --service-account-key-file key \\
    --service-account-signing-key-file key --kubelet-preferred-address-types InternalIP \\
    --kubelet-client-certificate cert --kubelet-client-key key; }}}}
while :; do [ -e away ] || api_server || :; sleep 0.2; done &
until kubectl --cache-dir /run/cache get --raw /readyz >/dev/null 2>&1; do sleep 0.5; done
alone="--kubeconfig $KUBECONFIG --leader-elect=false --secure-port 0"
kube-controller-manager $alone --root-ca-file cert --service-account-private-key-file key \\
    --flex-volume-plugin-dir /run/flex --node-monitor-grace-period 30s &
kube-scheduler $alone &
coredns -conf Corefile &"""
# The names are cached for 5 s, as in most clusters.
COREFILE = f"""\
cluster.local {{{{
    bind {API}
    cache 30
    kubernetes cluster.local {{{{
        kubeconfig {{folder}}/admin.json test
    }}}}
}}}}
"""
KUBELET = """\
cd {own}
export PATH={programs}/bin:$PATH
mount --bind lib /var/lib && mount --bind log /var/log && mount --make-rshared /
for group in /sys/fs/cgroup/*/; do mkdir -p "${{group}}{namespace}"; done
(cd /sys/fs/cgroup/cpuset && for f in cpus mems; do cat cpuset.$f >{namespace}/cpuset.$f; done)
# A kubelet wants these settings of the whole kernel. It is shown files of its own.
pretend() {{ echo "$2" >"/run/${{1#*/}}" && mount --bind "/run/${{1#*/}}" "/proc/sys/$1"; }}
pretend vm/overcommit_memory 1 && pretend kernel/panic 10 && pretend kernel/panic_on_oops 1
containerd --config containerd.toml &
until ctr version >/dev/null 2>&1; do sleep 0.1; done
[ -e loaded ] || {{ ctr --namespace k8s.io images import ../images.tar && touch loaded; }}
kubelet --config kubelet.json --kubeconfig ../admin.json --node-ip {address} &"""
CONTAINERD = """\
version = 2
root = "{own}/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{pause}"
restrict_oom_score_adj = true
cni = {{ bin_dir = "{programs}/lib/cni", conf_dir = "{own}/cni" }}
"""
PAUSE = """\
FROM {image}
ENTRYPOINT ["sh", "-c", "trap exit TERM; sleep infinity & wait"]
"""
"""Process 1 of each pod. The usual image for it cannot be pulled."""


def documented_role():
    """The Role that the guide gives. The tests have no other rights."""
    (role,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/kubernetes.md").read_text(), re.S)
    return role


class Kubernetes:
    def __init__(self, folder, programs, hub):
        self._folder, self.kubelets = folder, {}
        self._tokens = {who: secrets.token_hex(16) for who in ("admin", "user")}
        (folder / "tokens").write_text(
            "{admin},admin,admin,system:masters\n{user},user,user\n".format(**self._tokens)
        )
        subject = ("-subj", "/CN=test", "-addext", f"subjectAltName=IP:{API}")
        files = ("-keyout", folder / "key", "-out", folder / "cert")
        call("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject, *files)
        (folder / "bin").mkdir()
        (folder / "bin/kubectl").write_text(
            f"#!/bin/sh\nKUBECACHEDIR={folder}/cache "
            f'exec nsenter --net=/run/netns/{hub} {programs}/bin/kubectl "$@"\n'
        )
        (folder / "bin/kubectl").chmod(0o755)
        self._admin = self._variables("admin", "admin", "default")

    def _variables(self, file, who, namespace):
        server = {"server": f"https://{API}:6443", "certificate-authority": f"{self._folder}/cert"}
        context = {"cluster": "test", "user": who, "namespace": namespace}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": who, "user": {"token": self._tokens[who]}}],
            "contexts": [{"name": "test", "context": context}],
        }
        (path := self._folder / f"{file}.json").write_text(json.dumps(config))
        return {"KUBECONFIG": str(path), "PATH": f"{self._folder}/bin:{os.environ['PATH']}"}

    def admin(self, *arguments, **options):
        """Run `kubectl` as the administrator."""
        return call("kubectl", *arguments, env=os.environ | self._admin, **options).strip()

    @contextmanager
    def api_server_away(self):
        """As in an upgrade of a single control plane. The pods run on."""
        (away := self._folder / "away").touch()
        for process in self.control.processes():
            with suppress(psutil.Error):
                if process.name() == "kube-apiserver":
                    process.kill()
        try:
            yield
        finally:
            away.unlink()

    def await_ready(self):
        def all_are_ready():
            for machine in self.kubelets.values():
                machine.check_running()
            columns = "jsonpath={.items[*].status.conditions[?(@.type=='Ready')].status}"
            columns += " {.items[*].spec.taints}"
            command = ["kubectl", "get", "nodes", "--output", columns]
            done = subprocess.run(command, env=os.environ | self._admin, capture_output=True)
            return done.stdout.split() == [b"True"] * len(KUBELETS)

        eventually(all_are_ready, "the kubelets are ready", 240)

    def new_namespace(self):
        """A namespace at the restricted level, and the variables for a user who has the guide's
        Role there."""
        name = f"lab-{secrets.token_hex(3)}"
        self.admin("create", "namespace", name)
        self.admin("label", "namespace", name, "pod-security.kubernetes.io/enforce=restricted")
        here = ("--namespace", name)
        self.admin(*here, "apply", "--filename=-", input=documented_role())
        self.admin(*here, "create", "rolebinding", "ohmesh", "--role=ohmesh", "--user=user")
        self.admin(*here, "wait", "--for=create", "serviceaccount/default", "--timeout=120s")
        return name, self._variables(name, "user", name)

    def holdings(self, namespace):
        """All that a namespace holds, but for what it has from the start."""
        kinds = "all,secrets,configmaps,endpointslices"
        names = self.admin("get", kinds, "--namespace", namespace, "--output=name").split()
        return [name for name in names if name != "configmap/kube-root-ca.crt"]


def _kubelet(name, namespace, folder, programs, pause):
    k, own = KUBELETS[name], folder / name
    for part in ("cni", "lib", "log"):
        (own / part).mkdir(parents=True)
    for other in set(KUBELETS.values()) - {k}:
        route = (f"10.78.{other}.0/24", "via", f"10.77.0.1{other}")
        call("ip", "-n", namespace, "route", "add", *route)
    bridge = {"type": "bridge", "bridge": "pods", "isDefaultGateway": True}
    bridge["ipam"] = {"type": "host-local", "subnet": f"10.78.{k}.0/24"}
    pods = {"cniVersion": "1.0.0", "name": "pods", "plugins": [bridge]}
    settings = {
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        "authentication": {"x509": {"clientCAFile": f"{folder}/cert"}},
        "authorization": {"mode": "AlwaysAllow"},
        "cgroupRoot": f"/{namespace}",
        "failCgroupV1": False,
        "oomScoreAdj": 0,
        "protectKernelDefaults": True,
        "clusterDNS": [API],
        "clusterDomain": "cluster.local",
        "resolvConf": "",
        "volumePluginDir": "/run/flex",
        # However full the disk is, keep the images, which could not be pulled again.
        "evictionHard": {"memory.available": "100Mi"},
        "imageGCHighThresholdPercent": 100,
    }
    facts = {"own": own, "programs": programs, "namespace": namespace, "pause": pause}
    (own / "cni/pods.conflist").write_text(json.dumps(pods))
    (own / "kubelet.json").write_text(json.dumps(settings))
    (own / "containerd.toml").write_text(CONTAINERD.format(**facts))
    return Machine(namespace, name, KUBELET.format(address=f"10.77.0.1{k}", **facts), folder)


@contextmanager
def kubernetes(image, *more_images):
    """The cluster, whose kubelets hold these images of the Docker engine's."""
    programs = Path(os.environ.get("OHMESH_KUBERNETES", ROOT / "build/kubernetes"))
    if not (programs / "bin/kubelet").exists():
        unavailable(f"Kubernetes is not in {programs}: run .ci/kubernetes")
    need("containerd", "ctr", "openssl", remedy="install Docker's engine, and openssl")
    if not (CGROUPS / "cpuset").exists():
        unavailable("the tests' kubelets are set up only for cgroups of version 1")
    addresses = {name: f"10.77.0.1{k}" for name, k in KUBELETS.items()}
    with ExitStack() as stack:
        namespaces = stack.enter_context(network(API, addresses.values()))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="k8s-")))
        cluster, hub = Kubernetes(folder, programs, namespaces[API]), namespaces[API]
        (folder / "Corefile").write_text(COREFILE.format(folder=folder))
        script = CONTROL_PLANE.format(folder=folder, programs=programs)
        cluster.control = Machine(hub, "control", script, folder)
        stack.callback(cluster.control.kill)
        pause = f"pause-{secrets.token_hex(4)}:1"
        call("docker", "build", "--tag", pause, "-", input=PAUSE.format(image=image))
        try:
            docker("save", "--output", folder / "images.tar", pause, image, *more_images)
        finally:
            docker("rmi", pause)
        for name, address in addresses.items():
            call("ip", "-n", hub, "route", "add", f"10.78.{KUBELETS[name]}.0/24", "via", address)
            cluster.kubelets[name] = _kubelet(name, namespaces[address], folder, programs, pause)
            stack.callback(cluster.kubelets[name].kill)
        cluster.await_ready()
        yield cluster


if __name__ == "__main__":
    with kubernetes(os.environ.get("OHMESH_IMAGE", "ohmesh")) as rig:
        sys.exit(subprocess.run(sys.argv[1:], env=os.environ | rig.new_namespace()[1]).returncode)
