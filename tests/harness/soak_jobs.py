"""For each job, the problems that the soak draws, and the truth that it judges them by."""

from fractions import Fraction

import networkx as nx
import numpy as np
import soak_optimize
from least_squares import judge_fit
from ohmesh.agents.jobs.algorithm.codec import unpack
from ohmesh.agents.jobs.algorithm.job import Outputs
from ohmesh.agents.jobs.gossip.job import MIXINGS, Values
from ohmesh.agents.jobs.optimize.fit import Model
from ohmesh.agents.jobs.resistances.methods import METHODS
from ohmesh.agents.jobs.resistances.parts import Row
from truth import ROOT, precise_resistances, random_graph, relative_error

EPS = np.finfo(float).eps
MARGIN = 30
"""A stall is honest if rounding alone, by an estimate, comes within this of the tolerance."""
FAST_METHODS = ("accelerated", "cg", "tree-cg")
"""Optimize has no choice: with resistance mixing it always runs tree-cg."""


def draw_graph(random, most, usual_decades, hard):
    """Hard graphs have weights over up to 12 decades, or a few over all that is allowed."""
    n = 40 if most >= 7 and random.random() < 0.02 else random.randint(2, most)
    decades = random.choice([4, 8, 12, 12, 12, 190]) if hard else usual_decades
    graph = random_graph(random, n, decades, random.randint(0, min(2 * n, 30)))
    return rescaled(random, graph)


def rescaled(random, graph):
    """A fifth go to one end of the allowed scale."""
    weights = [weight for *_, weight in graph.edges(data="weight")]
    scale = random.choice([1] * 8 + [0.999e100 / max(weights), 1.001e-100 / min(weights)])
    for *_, edge in graph.edges(data=True):
        edge["weight"] *= scale
    return graph


def rounding_floor(graph):
    """About the residual that L⁺ has once it is rounded to float64."""
    resistances = precise_resistances(graph)
    centring = np.eye(len(graph)) - 1 / np.longdouble(len(graph))
    x = -centring @ resistances @ centring / 2
    totals = nx.to_numpy_array(graph).sum(axis=1).astype(np.longdouble)
    return float(EPS * ((totals @ np.abs(x)).max() + 16 + 4 * len(graph)))


class Job:
    measure = "error_bound"

    @staticmethod
    def has_answer(result):
        return result.error_bound is not None

    @staticmethod
    def may_fail(plan, graph, reason):
        """For a reason of the job's own."""
        return False


class Resistances(Job):
    @staticmethod
    def draw(random, method, hard):
        method = method or random.choice([*METHODS, *FAST_METHODS, *FAST_METHODS])
        if method in FAST_METHODS:
            graph, tol = draw_graph(random, 8, 2, hard), 1e-6
        else:  # these pay the square of the condition number
            graph, tol = draw_graph(random, 3 if method == "extra" else 5, 0.2, hard), 1e-3
        return graph, {
            "method": method,
            "tol": random.choice([tol, 0.1, 1e-12, 1e-20]) if hard else tol,
        }

    @staticmethod
    def of_result(result, members):
        places = [result.nodes.index(node) for node in members]
        for edge in result.edges:
            assert edge["resistance"] == result.between(edge["u"], edge["v"])
        return result.resistance[np.ix_(places, places)]

    @staticmethod
    def of_nodes(answers):
        x = np.array([answer.part(Row).row for answer in answers])
        drop = np.diag(x)[:, None] - x.T
        return drop + drop.T

    @staticmethod
    def judge(plan, graph, found, bound):
        """`graph` is one component, in the order of what was `found`."""
        error = relative_error(found, precise_resistances(graph))
        assert error <= bound, f"the error is {error:.3g} and the bound {bound:.3g}"

    @staticmethod
    def may_stall(plan, graph):
        return MARGIN * rounding_floor(graph) > plan.settings.tol


class Gossip(Job):
    @staticmethod
    def draw(random, method, hard):
        graph = draw_graph(random, 7, 1, hard and random.random() < 0.5)
        scale = random.choice([1, 1, 1e-90, 1e90])
        columns = [
            lambda: scale * random.gauss(0, 100),
            lambda: random.choice([1, 1, 2]),
            lambda: random.choice([0.3, 0.1 + 0.2]),
            lambda: 1e6 + random.random(),
            *[lambda: 1e9 + 1e-3 * random.randint(0, 1)] * hard,
        ]
        chosen = random.sample(columns, random.randint(1, 3))
        return graph, {
            "values": {node: [column() for column in chosen] for node in graph},
            "mixing": method or random.choice(MIXINGS),
            "method": random.choice(FAST_METHODS),
            "resistance_tol": 1e-2,
            "tol": random.choice([0.1, 1e-6, 1e-12, 1e-20]) if hard else 1e-6,
            "momentum": random.random() < 0.5,
        }

    @staticmethod
    def of_result(result, members):
        return [result.values[node] for node in members]

    @staticmethod
    def of_nodes(answers):
        return [answer.part(Values).values.tolist() for answer in answers]

    @staticmethod
    def judge(plan, graph, found, bound):
        inputs = [plan.inputs[node]["values"] for node in graph]
        for column, values in zip(zip(*inputs, strict=True), zip(*found, strict=True), strict=True):
            mean, spread = sum(map(Fraction, column)) / len(column), max(column) - min(column)
            only_rounding = spread <= 4 * EPS * max(map(abs, column))
            error = float(max(abs(Fraction(value) - mean) for value in values))
            assert error <= spread * (1 if only_rounding else bound), f"off by {error:.3g}"

    @staticmethod
    def may_stall(plan, graph):
        inputs = np.array([plan.inputs[node]["values"] for node in graph])
        spread, size = np.ptp(inputs, axis=0), np.abs(inputs).max(axis=0)
        varied = spread > 4 * EPS * size
        floor = EPS * (size[varied] / spread[varied] + len(graph) ** 2)
        return MARGIN * floor.max(initial=0) > plan.settings.tol


class Optimize(Job):
    measure = "residual"

    @staticmethod
    def draw(random, method, hard):
        graph, options = soak_optimize.draw_optimize(random, method)
        if hard:
            for *_, edge in graph.edges(data=True):
                edge["weight"] = 10 ** random.uniform(-6, 6)
        return rescaled(random, graph), options

    @staticmethod
    def of_result(result, members):
        return [result.solution[node] for node in members]

    @staticmethod
    def of_nodes(answers):
        return [answer.part(Model).solution.tolist() for answer in answers]

    @staticmethod
    def judge(plan, graph, found, bound):
        judge_fit(plan.settings.options, *own_rows(plan, graph), found, bound)

    @staticmethod
    def may_stall(plan, graph):
        """A large coefficient is held to 10⁴ times more digits than the tolerance says."""
        return MARGIN * 1e4 * EPS * condition(plan, graph) > plan.settings.tol

    @staticmethod
    def may_fail(plan, graph, reason):
        weights = [weight for *_, weight in graph.edges(data="weight")] or [1]
        if "so uneven" in reason or "did not halve" in reason:
            return max(weights) > 100 * min(weights)
        return "float64 cannot tell" in reason and MARGIN * EPS * condition(plan, graph) > 1e-3


async def lossy_push_sum(node):
    """Push-sum with running totals, which make up for lost messages, on each node's own clock."""
    mass, sent = np.array([node.values[0], 1.0]), np.zeros(2)
    heard = dict.fromkeys(node.neighbours, sent)
    while True:
        mean = mass[:1] / mass[1]
        if await node.settled(await node.max(mean[0]) + await node.max(-mean[0]), mean=mean):
            return
        awaited = set(heard)  # until their last message, which is sure to come
        for is_last in [False] * 9 + [True]:
            mass = mass / (1 + len(heard))
            sent = sent + mass
            for other in heard:
                node.send(other, (sent, is_last), exact=True, lossy=not is_last)
            await node.sleep(0.002 * node.random.random())
            while awaited and (got := await node.receive_any(None if is_last else 0))[0]:
                who, (total, is_their_last) = got
                mass, heard[who] = mass + (total - heard[who]), total
                awaited -= {who} if is_their_last else set()


class Algorithm(Job):
    """Algorithms that average. Their error is the spread itself."""

    measure = "error"

    @staticmethod
    def draw(random, method, hard):
        graph = draw_graph(random, 7, 1, False)
        name = method or random.choice(["push_sum", "resistance_gossip", "asynchronous"])
        values = {node: random.gauss(0, 100) for node in graph}
        if name == "asynchronous":
            loss = random.choice([0, 0.2, 0.5])
            return graph, {"algorithm": lossy_push_sum, "values": values, "loss": loss}
        return graph, {"algorithm": ROOT / f"examples/{name}.py", "values": values}

    @staticmethod
    def of_result(result, members):
        return [result.outputs[node]["mean"][0] for node in members]

    @staticmethod
    def of_nodes(answers):
        return [unpack(answer.part(Outputs).outputs["mean"])[0] for answer in answers]

    @staticmethod
    def has_answer(result):
        return result.error is not None and result.status != "failed"

    @staticmethod
    def judge(plan, graph, found, bound):
        mean = np.mean([plan.inputs[node]["values"] for node in graph])
        assert np.abs(np.array(found) - mean).max() <= bound + 1e-10


def own_rows(plan, graph):
    return [[x for node in graph for x in plan.inputs[node][part]] for part in ("rows", "targets")]


def condition(plan, graph):
    """Of the columns, each scaled to length 1. Rows that are too few count as they are."""
    if not (rows := own_rows(plan, graph)[0]):
        return 1
    columns = np.array([[*row, *[1] * plan.settings.options["intercept"]] for row in rows])
    return np.linalg.cond(columns / np.linalg.norm(columns, axis=0))
