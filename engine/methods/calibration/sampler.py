"""A population that keeps a stencil for each cell, beside its tally at the anchor."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.methods.base import Batch
from tcellsweep.engine.methods.calibration.anchor import NODES, Anchor
from tcellsweep.engine.methods.calibration.stencil import FACTORS, Stencil
from tcellsweep.engine.methods.population.design import design_for
from tcellsweep.engine.methods.population.readouts import Readout, activations_of, readout_for
from tcellsweep.engine.methods.population.responses import Totals
from tcellsweep.engine.methods.population.sampler import PopulationSampler, add_rows, stop_for
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system


class StencilSampler(PopulationSampler):
    def __init__(self, points: Sequence[Point], anchors: Sequence[Anchor]) -> None:
        """The points differ only in what a population shares."""
        self._anchors, cells = anchors, list(zip(points, anchors, strict=True))
        selves = [
            (p.replace(z_f=0.0, tau_f=0.0) if anchor.p_self else p, anchor) for p, anchor in cells
        ]
        # Self is read once for each p_self, and is the cell itself where z_f is 0.
        read = {cell: i for i, cell in enumerate(dict.fromkeys([*cells, *selves]))}
        self._pairs = [(read[cell], read[alone]) for cell, alone in zip(cells, selves, strict=True)]
        systems = [build_system(anchor.plain(point)) for point, anchor in read]
        super().__init__(systems, counts_deaths=bool(anchors[0].thymic_step))
        design = design_for(selection := self._design.responses.selection)
        self._thymic = selection.threshold * np.exp(anchors[0].thymic_step * NODES)
        self._nodes = [
            [
                readout_for(build_system(anchor.plain(point, *node)), design)
                for node in product(range(3), repeat=2)
            ]
            for point, anchor in read
        ]
        self._stop = max(
            self._stop, stop_for(design, self._thymic[-1], (r for rs in self._nodes for r in rs))
        )

    def stencils(self, rng: np.random.Generator, size: int) -> list[tuple[Batch, Stencil]]:
        responses, origin = self._design.responses, self._design.responses.origin
        tails, sums = np.zeros((3, self._stop - origin)), np.zeros(4)
        products = np.zeros((len(self._pairs), FACTORS, FACTORS))

        def watch(weights: Floats, totals: Totals, by_point: Floats) -> None:
            chances = {x: responses.lives(totals.thymus, x).chances for x in set(self._thymic)}
            common = np.array([weights, *(weights * chances[x] for x in self._thymic)])
            add_rows(tails, common[1:], totals.upper)
            sums[:] += common.sum(axis=1)
            active = [common[1:] * self._read(nodes[1::3], by_point) for nodes in self._nodes]
            for target, (own, alone) in zip(products, self._pairs, strict=True):
                _add_products(target, np.concatenate([common, active[own], active[alone]]))

        batches = self.watched_batch(rng, size, watch, self._thymic)
        at_nodes = np.array(
            [
                [
                    _sum(node, tails[i // 3], origin, sums[1 + i // 3])
                    for i, node in enumerate(nodes)
                ]
                for nodes in self._nodes
            ]
        ).reshape(-1, 3, 3)
        found = []
        for anchor, (own, alone), pairs in zip(self._anchors, self._pairs, products, strict=True):
            bias = survival.bias if (survival := batches[alone].survival) else 0.0
            stencil = Stencil.of(
                anchor,
                weights=sums[0],
                lives=sums[1:],
                own=at_nodes[own],
                alone=at_nodes[alone],
                alone_bias=bias,
                products=pairs,
            )
            found.append((batches[own], stencil))
        return found

    def _read(self, readouts: list[Readout], by_point: Floats) -> Floats:
        """Rows often have the same g_act, and then the same readout."""
        origin, distinct = self._design.responses.origin, {id(r): r for r in readouts}
        found = {k: activations_of(by_point, r.first - origin, *r[1:]) for k, r in distinct.items()}
        return np.array([found[id(readout)] for readout in readouts])


def _sum(readout: Readout, tails: Floats, origin: int, alive: float) -> float:
    first, shares, certain = readout
    return certain * alive + float((shares * tails[first - origin :][: shares.size]).sum())


@kernel
def _add_products(sums: Floats, factors: Floats) -> None:
    for i in range(factors.shape[0]):
        for j in range(i, factors.shape[0]):
            total = 0.0
            for t_cell in range(factors.shape[1]):
                total += factors[i, t_cell] * factors[j, t_cell]
            sums[i, j] += total
