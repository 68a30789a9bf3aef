"""One MPI rank of DISROPT's consensus: `mpirun -np N python disropt_node.py PROBLEM.json`."""

import json
import sys
from pathlib import Path

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import Consensus
from mpi4py import MPI

problem = json.loads(Path(sys.argv[1]).read_text())
rank = MPI.COMM_WORLD.Get_rank()
weights = problem["mixing"][rank]
others = [j for j, weight in enumerate(weights) if weight and j != rank]
agent = Agent(in_neighbors=others, out_neighbors=others, in_weights=weights, auto_local=False)
consensus = Consensus(agent, np.array([problem["values"][rank]]))
consensus.run(iterations=problem["rounds"])
values = MPI.COMM_WORLD.gather(float(consensus.get_result()[0]))
if rank == 0:
    print(json.dumps(values))
