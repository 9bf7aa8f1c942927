"""The network's kernels against plain NumPy."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from shutterwise.core.methods.learned import kernels
from shutterwise.core.methods.learned.boxes import LEFT, RIGHT, Patches, shares
from shutterwise.core.methods.learned.channels import count_features, fine_features, pairs_for, signed_features
from shutterwise.core.methods.learned.kernels import Picture
from shutterwise.core.methods.learned.network import Network, load_weights, padded_size
from shutterwise.core.methods.learned.views import mirrored, transposed_negative
from shutterwise.core.planes.kernels import MARGIN
from shutterwise.core.workers import Workers
from tests.test_project import ROOT

RANDOM = np.random.default_rng(0)


def values(*shape):
    return RANDOM.standard_normal(shape, np.float32)


def twin_of(weights):
    """The network is given a mask of the cells that it works on."""
    masks = {}

    def convolve(name, sheet):
        side = len(weights[f"{name}.weight"])
        windows = sliding_window_view(np.pad(sheet, [(0, 0), *[((side - 1) // 2,) * 2] * 2]), (side, side), (1, 2))
        windows = windows[:, ::2, ::2] if side == 2 else windows
        sums = np.tensordot(weights[f"{name}.weight"], windows, ((2, 0, 1), (0, 3, 4)))
        return (sums + weights[f"{name}.bias"][:, None, None]) * masks[sums.shape[1]]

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

    def network(features, pairs, mask):
        masks.update({len(mask) // step: mask[::step, ::step] for step in (1, 2, 4)})
        fours = ((features[a : a + 4], features[b : b + 4], a == b) for a, b in pairs)
        terms = [np.abs(a) - kernels.USUAL_SIZE if is_one else a * b for a, b, is_one in fours]
        inputs = np.concatenate([features, kernels.PAIR_GAIN * np.sum(terms, axis=1)])
        return convolve("head", level("body", convolve("stem.direct", inputs) + inner("stem", inputs)))

    return network


def mask_of(boxes, size):
    mask = np.zeros(size, int)
    for top, bottom, left, right in boxes:
        mask[top:bottom, left:right] += 1
    return mask


NETWORKS = pytest.mark.parametrize(("name", "neighbours"), [("live", 0), ("best", 4)])


@NETWORKS
@pytest.mark.parametrize("size", [(76, 80), (4, 32)])
def test_the_network(name, neighbours, size):
    """The sizes leave parts of tiles on the coarser levels. Nothing is left over from the runs before."""
    workers, weights, pairs = Workers(3), load_weights(name), pairs_for(neighbours)
    network = Network(views := [weights, transposed_negative(weights, neighbours)], pairs, size, workers)
    for share, count in ((1, 2), (0.1, 1), (0, 2), (0.1, 2), (1, 1)):
        network.features[:] = 0.5 * values(*network.features.shape)
        network.run(boxes := network.confine(RANDOM.random(size) < share), count)
        shown, mask = network.features[:, : count_features(neighbours)].transpose(1, 0, 2), mask_of(boxes, size)
        expected = sum(twin_of(view)(shown, pairs, mask) for view in views[:count])
        assert_allclose(network.outputs[..., : len(expected)].transpose(2, 0, 1) * mask, expected, atol=1e-3, rtol=1e-3)
    workers.close()


@NETWORKS
@pytest.mark.parametrize("axes", [(0,), (1,), (0, 1)])
def test_mirrored_weights_do_to_a_picture_what_the_others_do_to_its_mirror_image(name, neighbours, axes):
    weights, features, turn = load_weights(name), values(count_features(neighbours), 8, 12), [1 + a for a in axes]
    rest = pairs_for(neighbours), np.ones((8, 12))
    expected = np.flip(twin_of(weights)(np.flip(features, turn), *rest), turn)
    assert_allclose(twin_of(mirrored(weights, axes))(features, *rest), expected, atol=1e-3)


@NETWORKS
def test_the_second_view_is_what_the_first_makes_of_a_transposed_negative(name, neighbours):
    def other(channels, fine, signed):
        channels = channels.swapaxes(1, 2).copy()
        for first in fine:
            channels[[first + 1, first + 2]] = channels[[first + 2, first + 1]]
        channels[signed] *= -1
        return channels

    weights, features, pairs = load_weights(name), values(count_features(neighbours), 8, 12), pairs_for(neighbours)
    seen = other(features, fine_features(neighbours), signed_features(neighbours))
    expected = other(twin_of(weights)(seen, pairs, np.ones((12, 8))), (0, 4, 8), slice(12))
    second = twin_of(transposed_negative(weights, neighbours))(features, pairs, np.ones((8, 12)))
    assert_allclose(second, expected, atol=1e-3)


@given(st.integers(1, 90), st.integers(1, 130), st.sampled_from([8, 16]), st.floats(0, 0.02), st.integers(1, 5))
def test_boxes_hold_each_wanted_cell_once_and_are_shared_out_once(height, width, side, share, threads):
    size = padded_size(height, width)
    wanted, patches = np.random.default_rng(width).random(size) < share, Patches(size, side)
    assert_allclose(patches.means(np.full((height, width), 0.25)), 0.25)
    mask = mask_of(boxes := patches.boxes(patches.means(wanted) > 0), size)
    assert mask.max() <= 1
    assert mask[wanted].all()
    assert mask.sum() <= wanted.sum() * 3 * side**2
    assert (boxes[:, RIGHT] - boxes[:, LEFT] >= 2 * side).all()
    assert [box for part in shares(boxes, Workers(threads)) for box in boxes[part].tolist()] == boxes.tolist()


def test_the_weights_are_small():
    assert sum(file.stat().st_size for file in (ROOT / "assets").glob("*.npz")) < 2_000_000


@pytest.mark.parametrize("cell_px", [1, 2])
def test_spreading_blocks(cell_px):
    blocks, out = values(7, 9), np.zeros((32, 3, 48), np.float32)
    height, width, margin, expected = 30 // cell_px, 46 // cell_px, 12 // cell_px, np.zeros_like(out)
    kernels.spread_blocks(blocks, cell_px, 12, height, values(2, width), out, 1)
    expected[:height, 1, :width] = cv2.resize(blocks, (72 // cell_px, 56 // cell_px))[margin:, margin:][:height, :width]
    assert_allclose(out, expected, atol=1e-5)


def test_mean_products():
    features, out = values(12, 9, 16), values(3, 4)
    kernels.mean_products(features, 1, 5, (10, 13), values(17), out)
    products = (features[:10, 1:5, :13] * features[:10, 5:, :13]).mean(axis=1)
    assert_allclose(
        out, [[products[y : y + 4, x : x + 4].mean() for x in range(0, 13, 4)] for y in range(0, 10, 4)], atol=1e-5
    )


SIZE, PADDED = (5, 21), (8, 32)
TURNS = pytest.mark.parametrize("turn", range(4))


def new_picture(cell_px):
    return Picture(9 * values(*(cell_px * side + 2 * MARGIN for side in SIZE)), MARGIN, cell_px)


def by_cell(picture, turn):
    """As [y, pixel, x], padded."""
    full = picture.plane[MARGIN:-MARGIN, MARGIN:-MARGIN]
    full = full if picture.cell_px == 2 else full.repeat(2, 0).repeat(2, 1)
    cells = full.reshape(SIZE[0], 2, SIZE[1], 2)[:, :: -1 if turn // 2 else 1, :, :: -1 if turn % 2 else 1]
    return padded(cells.transpose(0, 1, 3, 2).reshape(SIZE[0], 4, SIZE[1]))


def padded(cells):
    return np.pad(cells, [(0, PADDED[0] - SIZE[0]), *[(0, 0)] * (cells.ndim - 2), (0, PADDED[1] - SIZE[1])])


@TURNS
@pytest.mark.parametrize(("own_px", "base_px", "is_fine"), [(2, 2, True), (2, 1, True), (1, 1, True), (1, 2, False)])
def test_packing(own_px, base_px, is_fine, turn):
    own, base, factors = new_picture(own_px), new_picture(base_px), padded(values(*SIZE))
    kernels.pack(own, base, factors, 0.25, SIZE, turn, 1, is_fine, features := np.zeros((8, 6, 32), np.float32))
    scaled = 0.25 * factors[:, None] * (by_cell(own, turn) - by_cell(base, turn))
    scaled, expected = scaled if is_fine else scaled.mean(axis=1, keepdims=True), np.zeros_like(features)
    expected[:, 1 : 1 + scaled.shape[1]] = scaled / (1 + np.abs(scaled) / kernels.SOFT_LIMIT)
    assert_allclose(features, expected, atol=1e-4)


BOXES = np.array([(0, 4, 16, 32), (4, 8, 0, 32)])


def test_gating():
    outputs, features, sigmas = values(8, 32, 32), values(8, 12, 32), padded(values(*SIZE))
    gates = np.array([(0, 12, 0, 1), (0, 22, 8, 1), (4, 14, 4, 1), (4, 15, 11, 0)])
    changes, sums = np.zeros((8, 8, 32), "f4"), values(2, 9)
    kernels.add_gated(outputs.reshape(-1, 32), features, gates, sigmas, BOXES, changes, sums, values(64, 8))
    expected = outputs.transpose(0, 2, 1)[:, :8].copy()
    for into, gate, first, step in gates:
        expected[:, into : into + 4] += outputs[:, None, :, gate] * features[:, first + step * np.arange(4)]
    assert_allclose(changes, expected * mask_of(BOXES, PADDED)[:, None], atol=1e-5)
    for box, found in zip(BOXES, sums, strict=True):
        weights = sigmas * mask_of([box], PADDED)
        assert_allclose(found, [*np.einsum("ycx,yx->c", expected, weights), weights.sum()], atol=1e-4)


@TURNS
def test_correcting(turn):
    before, changes, common = np.array([new_picture(2).plane for _ in range(3)]), values(8, 12, 32), values(12)
    kernels.correct(changes, common, turn, sigmas := padded(values(*SIZE)), SIZE, after := before.copy(), BOXES)
    change = (changes - common[:, None]) * (sigmas * mask_of(BOXES, PADDED))[:, None]
    assert_allclose(
        np.hstack([by_cell(Picture(plane, MARGIN, 2), turn) for plane in after - before]), change, atol=1e-4
    )
    assert (after != before).sum() == (after != before)[:, MARGIN:-MARGIN, MARGIN:-MARGIN].sum()
