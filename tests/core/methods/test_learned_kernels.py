"""The network's kernels against plain NumPy."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from shutterwise.core.methods.learned import kernels
from shutterwise.core.methods.learned.network import Network, load_weights
from shutterwise.core.methods.learned.stage import count_features, pairs_for
from shutterwise.core.workers import Workers
from tests.test_project import ROOT

RANDOM = np.random.default_rng(0)


def values(*shape):
    return RANDOM.standard_normal(shape, np.float32)


def twin_of(weights):
    def convolve(name, sheet):
        side = len(weights[f"{name}.weight"])
        windows = sliding_window_view(np.pad(sheet, [(0, 0), *[((side - 1) // 2,) * 2] * 2]), (side, side), (1, 2))
        windows = windows[:, ::2, ::2] if side == 2 else windows
        return (
            np.tensordot(weights[f"{name}.weight"], windows, ((2, 0, 1), (0, 3, 4)))
            + weights[f"{name}.bias"][:, None, None]
        )

    def inner(name, sheet):
        return convolve(f"{name}.second", convolve(f"{name}.first", sheet).clip(0))

    def blocks(name, sheet):
        for block in sorted({key.rsplit(".", 2)[0] for key in weights if key.startswith(name)}):
            sheet = sheet + inner(block, sheet)
        return sheet

    def level(name, sheet):
        sheet = blocks(f"{name}.before", sheet)
        if f"{name}.down.weight" not in weights:
            return sheet
        coarse = convolve(f"{name}.up", level(f"{name}.deeper", convolve(f"{name}.down", sheet)))
        shuffled = coarse.reshape(2, 2, -1, *coarse.shape[1:]).transpose(2, 3, 0, 4, 1).reshape(sheet.shape)
        return blocks(f"{name}.after", sheet + shuffled)

    def network(features, pairs):
        fours = ((features[a : a + 4], features[b : b + 4], a == b) for a, b in pairs)
        terms = [np.abs(a) - kernels.USUAL_SIZE if is_one else a * b for a, b, is_one in fours]
        inputs = np.concatenate([features, kernels.PAIR_GAIN * np.sum(terms, axis=1)])
        return convolve("head", level("body", convolve("stem.direct", inputs) + inner("stem", inputs)))

    return network


@pytest.mark.parametrize(("name", "neighbours"), [("live", 0), ("best", 4)])
def test_the_network(name, neighbours):
    """Of a size that leaves parts of tiles on the coarser levels."""
    workers, weights, pairs = Workers(3), load_weights(name), pairs_for(neighbours)
    network = Network(weights, pairs, (76, 44), workers)
    for _ in range(2):  # nothing is left over from the first
        network.features[:] = 0.5 * values(*network.features.shape)
        expected = twin_of(weights)(network.features[:, : count_features(neighbours)].transpose(1, 0, 2), pairs)
        assert_allclose(network.run()[..., : len(expected)].transpose(2, 0, 1), expected, atol=1e-3, rtol=1e-3)
    workers.close()


def test_the_weights_are_small():
    assert sum(file.stat().st_size for file in (ROOT / "assets").glob("*.npz")) < 2_000_000


@pytest.mark.parametrize("cell_px", [1, 2])
def test_spreading_blocks(cell_px):
    blocks, out = values(7, 9), np.zeros((30 // cell_px, 47), np.float32)[:, : 46 // cell_px]
    kernels.spread_blocks(blocks, cell_px, 12, values(9), out)
    size = 72 // cell_px, 56 // cell_px
    assert_allclose(
        out, cv2.resize(blocks, size)[12 // cell_px :, 12 // cell_px :][: len(out), : out.shape[1]], atol=1e-5
    )


def test_mean_products():
    features, out = values(12, 9, 16), values(3, 4)
    kernels.mean_products(features, 1, 5, (10, 13), values(17), out)
    products = (features[:10, 1:5, :13] * features[:10, 5:, :13]).mean(axis=1)
    assert_allclose(
        out, [[products[y : y + 4, x : x + 4].mean() for x in range(0, 13, 4)] for y in range(0, 10, 4)], atol=1e-5
    )


def by_cell(plane, step):
    full = plane if step == 2 else plane.repeat(2, 0).repeat(2, 1)
    return full.reshape(5, 2, 7, 2).transpose(0, 1, 3, 2).reshape(5, 4, 7)


@pytest.mark.parametrize(
    ("plane_step", "base_step", "is_fine"), [(2, 2, True), (2, 1, True), (1, 1, True), (1, 2, False)]
)
def test_packing(plane_step, base_step, is_fine):
    plane, base, factors = (9 * values(5 * step, 7 * step)[::-1] for step in (plane_step, base_step, 1))
    kernels.pack(plane, base, factors, 0.25, 1, is_fine, features := np.zeros((6, 6, 8), np.float32))
    scaled = 0.25 * factors[:, None] * (by_cell(plane, plane_step) - by_cell(base, base_step))
    scaled, expected = scaled if is_fine else scaled.mean(axis=1, keepdims=True), np.zeros_like(features)
    expected[:5, 1 : 1 + scaled.shape[1], :7] = scaled / (1 + np.abs(scaled) / kernels.SOFT_LIMIT)
    assert_allclose(features, expected, atol=1e-4)


@pytest.mark.parametrize("step", [1, 2])
def test_correcting(step):
    given = SimpleNamespace(outputs=values(5, 7, 16), features=values(5, 12, 7), sigmas=abs(values(5, 7))[::-1])
    plane, gates = values(5 * step, 7 * step)[::-1], np.array([(12, 0), (14, 8)])
    outputs, before = given.outputs.transpose(0, 2, 1), by_cell(plane, step).copy()
    change = outputs[:, 4:8] + sum(outputs[:, [gate]] * given.features[:, first : first + 4] for gate, first in gates)
    change -= np.einsum("ypx,yx->p", change, given.sigmas / given.sigmas.sum())[:, None]
    common = kernels.add_gated(given.outputs, given.features, 4, gates, given.sigmas)
    kernels.correct(given.outputs, 4, common, given.sigmas, plane)
    change = change if step == 2 else change.mean(axis=1, keepdims=True)
    assert_allclose(by_cell(plane, step), before + given.sigmas[:, None] * change, atol=1e-5)
