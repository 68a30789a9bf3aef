"""For `solve` and for sketches: the problems that the soak draws, judged in exact arithmetic."""

from fractions import Fraction
from math import sqrt

import networkx as nx
import numpy as np
from ohmesh.agents.jobs.resistances.columns import COLUMN_METHODS
from ohmesh.agents.jobs.resistances.parts import SketchRow
from ohmesh.agents.jobs.resistances.sketch import _normals
from ohmesh.agents.jobs.solve.parts import Flows, Potentials
from soak_jobs import EPS, FAST_METHODS, MARGIN, Job, Resistances, rounding_floor
from truth import exact_potentials, precise_resistances


def draw_method(random, method, hard):
    method = method or random.choice([*COLUMN_METHODS, *FAST_METHODS, *FAST_METHODS])
    return Resistances.draw(random, method, hard)


def balanced(plan, graph):
    """Each node's currents, once the ground or else all nodes have taken up the imbalance."""
    b = {node: np.array(list(map(Fraction, plan.inputs[node]["values"]))) for node in graph}
    takers = [node for node in graph if plan.inputs[node].get("ground")] or list(graph)
    excess = sum(b.values()) / len(takers)
    return np.array([b[node] - excess * (node in takers) for node in graph]), takers


class Solve(Job):
    @staticmethod
    def draw(random, method, hard):
        graph, options = draw_method(random, method, hard)
        scale = random.choice([1, 1, 1e-80, 1e90])
        columns = [
            lambda: scale * random.gauss(0, 100),
            lambda: random.choice([0, 0, 0, 1, -1]),
            lambda: 0.1,
            lambda: random.choice([0.3, 0.1 + 0.2]),
            lambda: 1e6 + random.random(),
            lambda: random.choice([-1, 1]) * 10 ** random.uniform(-9, 9),
        ]
        chosen, nodes = random.sample(columns, random.randint(0, 3)), list(graph)
        pairs = [random.sample(nodes, 2) for _ in range(random.randint(not chosen, 2))]
        values = {node: [column() for column in chosen] for node in graph} if chosen else None
        ground = random.choice([None, random.choice(nodes)])
        return graph, options | {"values": values, "pairs": pairs, "ground": ground}

    @staticmethod
    def of_result(result, members):
        leaving = {node: {} for node in members}
        for edge in result.edges:
            if edge["u"] in leaving:
                leaving[edge["u"]][edge["v"]] = edge["flows"]
                leaving[edge["v"]][edge["u"]] = [-flow for flow in edge["flows"]]
        flows = [[own[other] for other in sorted(own, key=int)] for own in leaving.values()]
        return [result.potentials[node] for node in members], flows

    @staticmethod
    def of_nodes(answers):
        potentials = [answer.part(Potentials).potentials for answer in answers]
        width = len(potentials[0])
        return potentials, [answer.part(Flows).flows.reshape(-1, width) for answer in answers]

    @staticmethod
    def judge(plan, graph, found, bound):
        b, takers = balanced(plan, graph)
        place = {node: i for i, node in enumerate(graph)}
        x = exact_potentials(graph, b)
        x = x - sum(x[place[node]] for node in takers) / len(takers)
        allowed = Fraction(bound) * np.abs(b).sum(axis=0) / 2
        errors = []
        for node, potentials, flows in zip(graph, *found, strict=True):
            for other, flow in zip(sorted(graph[node], key=int), flows, strict=True):
                true = Fraction(graph[node][other]["weight"]) * (x[place[node]] - x[place[other]])
                assert (abs(true - list(map(Fraction, flow))) <= allowed).all(), "a flow is off"
            resistances = [Fraction(float(r)) for r in precise_resistances(graph)[place[node]]]
            error = x[place[node]] - list(map(Fraction, potentials))
            assert (abs(error) <= allowed * max(resistances)).all(), "a potential is off"
            for other, resistance in zip(errors, resistances, strict=False):
                assert (abs(error - other) <= allowed * resistance).all(), "a difference is off"
            errors.append(error)
        pairs = plan.details["pairs"]
        for k, (u, v) in enumerate(pairs, b.shape[1] - len(pairs)):
            if u in graph and v in graph:
                true = x[place[u], k] - x[place[v], k]
                error = abs(Fraction(found[0][place[u]][k] - found[0][place[v]][k]) - true)
                assert error <= Fraction(bound) * true, "a pair's resistance is off"

    @staticmethod
    def may_stall(plan, graph):
        return MARGIN * rounding_floor(graph) > plan.settings.tol


class Sketch(Job):
    """It is judged against the exact potentials of the same random currents."""

    measure = "residual"

    @staticmethod
    def draw(random, method, hard):
        graph, options = draw_method(random, method, hard)
        return graph, options | {"job": "resistances", "sketch": random.choice([1, 3, 16])}

    @staticmethod
    def has_answer(result):
        assert result.error_bound is None
        return result.status == "converged"

    @staticmethod
    def of_result(result, members):
        return Resistances.of_result(result, members)

    @staticmethod
    def of_nodes(answers):
        x = np.array([answer.part(SketchRow).sketch_row for answer in answers])
        return ((x[:, None] - x) ** 2).mean(axis=2)

    @staticmethod
    def judge(plan, graph, found, bound):
        columns, place = plan.settings.options["sketch"], {v: i for i, v in enumerate(graph)}
        b = np.full((len(graph), columns), Fraction(0))
        for *ends, weight in graph.edges(data="weight"):
            u, v = sorted(ends, key=int)
            drawn = sqrt(weight) * _normals(
                columns, str(plan.settings.options["sketch_seed"]), u, v
            )
            b[place[u]] += list(map(Fraction, drawn))
            b[place[v]] -= list(map(Fraction, drawn))
        x = exact_potentials(graph, b)
        exact = ((x[:, None] - x).astype(float) ** 2).mean(axis=2)
        allowed = 0.005 * sqrt(2 / columns) * np.sqrt(precise_resistances(graph))
        assert (np.abs(np.sqrt(found) - np.sqrt(exact)) <= allowed).all(), "an estimate is off"

    @staticmethod
    def may_stall(plan, graph):
        """Besides `tol`, the weakest edges must stand out from the rounding of the strongest."""
        weights = list(nx.get_edge_attributes(graph, "weight").values()) or [1]
        asked = min(plan.settings.tol, 1e-3 * sqrt(min(weights) / max(weights)) / len(weights))
        return MARGIN * max(rounding_floor(graph), EPS) > asked
