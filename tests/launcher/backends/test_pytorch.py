"""PyTorch in a simulated node is as in a real one. `make test-pytorch` runs these."""

import os
import threading

import ohmesh
import pytest
from own_state import in_new_python, run

if os.environ.get("OHMESH_REQUIRE_PYTORCH"):
    import torch
else:
    torch = pytest.importorskip("torch")

pytestmark = pytest.mark.pytorch

TRAINING = """
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

START = torch.rand(2)

async def main(node):
    rows = torch.randn(48, 6)
    loader = DataLoader(TensorDataset(rows, rows.sum(1, keepdim=True)), 16, shuffle=True)
    model = nn.Sequential(nn.Linear(6, 16), nn.Dropout(0.3), nn.ReLU(), nn.Linear(16, 1))
    optimizer = torch.optim.SGD(model.parameters(), 0.05)
    for _ in range(3):
        for x, y in loader:
            optimizer.zero_grad()
            loss = nn.functional.mse_loss(model(x), y)
            await node.sleep(0.001 * int(node.id))
            loss.backward()
            optimizer.step()
            with torch.no_grad():
                for w in model.parameters():
                    theirs = await node.swap(w.numpy(), exact=True)
                    w.copy_((w + sum(map(torch.as_tensor, theirs))) / (1 + len(theirs)))
    weights = torch.cat([w.detach().flatten() for w in model.parameters()])
    long_sum = torch.randn(300_000).sum().item()  # its last bits depend on the number of threads
    await node.settled(0, w=weights.numpy(), start=START.numpy(), seed=node.seed, sum=long_sum)
"""

MODES = """
import contextlib, torch
from torch.nn.attention import SDPBackend, sdpa_kernel

def switch_all():
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(3)
    torch.set_float32_matmul_precision("medium")
    torch.use_deterministic_algorithms(True, warn_only=True)
    torch.set_anomaly_enabled(True)
    torch.backends.mkldnn.enabled = False
    return sdpa_kernel(SDPBackend.MATH)

def modes():
    return [str(mode) for mode in (
        torch.is_grad_enabled(), torch.is_inference_mode_enabled(),
        (torch.ones(1, 1) @ torch.ones(1, 1)).dtype, torch.ones(1).device, torch.get_num_threads(),
        torch.get_float32_matmul_precision(), torch.are_deterministic_algorithms_enabled(),
        torch.is_anomaly_enabled(), torch.backends.mkldnn.enabled,
        torch.backends.cuda.flash_sdp_enabled(),
    )]

async def main(node):
    enter = [
        contextlib.nullcontext, torch.no_grad, torch.inference_mode,
        lambda: torch.autocast("cpu"), lambda: torch.device("meta"), switch_all,
    ][int(node.id)]
    before = modes()
    with enter():
        await node.sum(1)
        within = modes()
        await node.sum(1)
    await node.settled(0, before=before, within=within)
"""
USUAL = ["True", "False", "torch.float32", "cpu", "1", "highest", "False", "False", "True", "True"]
CHANGED = [
    {},
    {0: "False"},
    {0: "False", 1: "True"},
    {2: "torch.bfloat16"},
    {3: "meta"},
    {2: "torch.float64", 4: "3", 5: "medium", 6: "True", 7: "True", 8: "False", 9: "False"},
]


def callers_modes():
    scope = {}
    exec(MODES, scope)
    return scope["modes"](), torch.get_rng_state().tolist(), torch.initial_seed()


def test_training_gives_the_same_bits_on_processes_and_in_the_simulator(tmp_path):
    real = run(tmp_path, TRAINING, backend="process", seed=5).outputs
    assert run(tmp_path, TRAINING, seed=5).outputs == real
    assert run(tmp_path, TRAINING, seed=5, jitter=0.01).outputs == real
    assert run(tmp_path, TRAINING, seed=5, jitter=0.002, backend="process").outputs == real
    assert run(tmp_path, TRAINING, seed=6).outputs["0"]["w"] != real["0"]["w"]
    for own in real.values():
        generator = torch.Generator().manual_seed(own["seed"])
        assert own["start"] == torch.rand(2, generator=generator).tolist()


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_each_node_has_its_own_modes_and_the_caller_keeps_its_own(backend, tmp_path):
    torch.manual_seed(77)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            before = callers_modes()
            outputs = run(tmp_path, MODES, "ring:6", backend=backend).outputs
            assert callers_modes() == before
    finally:
        torch.set_default_dtype(torch.float32)
    for node, changed in enumerate(CHANGED):
        within = [changed.get(k, usual) for k, usual in enumerate(USUAL)]
        assert outputs[node] == {"before": USUAL, "within": within}


def test_a_new_thread_of_the_caller_gets_the_caller_s_number_of_threads(tmp_path):
    usual, seen = torch.get_num_threads(), []
    torch.set_num_threads(2)
    try:
        run(tmp_path, "import torch\nasync def main(node): await node.settled(0)")
        thread = threading.Thread(target=lambda: seen.append(torch.get_num_threads()))
        thread.start()
        thread.join()
    finally:
        torch.set_num_threads(usual)
    assert seen == [2]


@pytest.mark.parametrize("ending", ["kill", "exception", "timeout"])
def test_a_main_that_is_closed_inside_a_mode_leaves_nothing_behind(ending, tmp_path):
    (tmp_path / "mine.py").write_text("""
import torch
async def main(node, ending):
    fresh = torch.is_grad_enabled() and not torch.is_autocast_enabled("cpu")
    with torch.inference_mode(), torch.autocast("cpu"):
        while node.n == 3:
            await node.sleep(0.01)
            assert ending != "exception" or node.id != "1"
    await node.settled(0, fresh=fresh)
""")
    before, threads = callers_modes(), threading.enumerate()
    options = {"faults": ["0.05 kill 2"]} if ending == "kill" else {"timeout": 0.5}
    result = ohmesh.run(
        "ring:3", tmp_path / "mine.py", {"ending": ending}, backend="sim", **options
    )
    assert (callers_modes(), threading.enumerate()) == (before, threads)
    assert (result.status == "converged") == (ending == "kill")
    if ending == "kill":
        assert result.outputs == {"0": {"fresh": True}, "1": {"fresh": True}}


def test_pytorch_may_first_be_imported_in_the_middle_of_a_run(tmp_path):
    script = """
    import sys, ohmesh

    async def main(node):
        await node.sleep(0.01 * int(node.id))
        import logging, torch
        first = torch.rand(1).item()
        with torch.no_grad():
            await node.sum(1)
        logging.getLogger("torch").warning("from %s", node.id)
        await node.settled(0, x=[first, torch.rand(1).item()], seed=node.seed)

    assert "torch" not in sys.modules
    runs = [ohmesh.run("path:2", main, backend=name, out=name) for name in ("sim", "process")]
    import logging, torch
    assert runs[0].outputs == runs[1].outputs, runs[0].reason
    for own in runs[0].outputs.values():
        generator = torch.Generator().manual_seed(own["seed"])
        assert own["x"] == [torch.rand(1, generator=generator).item() for _ in range(2)]
        assert torch.initial_seed() != own["seed"]
    assert torch.is_grad_enabled()
    logging.getLogger("torch").warning("from the caller")
    """
    assert "from the caller" in in_new_python(tmp_path, script).stderr
    for node in "01":
        assert (tmp_path / f"sim/logs/node-{node}.log").read_text() == f"from {node}\n"


def test_a_loader_s_workers_give_the_same_batches(tmp_path):
    source = """
    import torch

    class Noisy(torch.utils.data.Dataset):
        def __len__(self): return 4
        def __getitem__(self, k): return k + torch.rand(1)[0]

    async def main(node):
        seen = []
        for batch in torch.utils.data.DataLoader(Noisy(), 2, shuffle=True, num_workers=1):
            seen += batch.tolist()
            await node.sum(1)
        await node.settled(0, seen=seen)
    """
    real = run(tmp_path, source, "path:2", backend="process").outputs
    assert run(tmp_path, source, "path:2").outputs == real and real["0"] != real["1"]
