import numpy as np
import pytest

from patchsynth import InputError
from patchsynth.parallel import job_threads
from patchsynth.patches.search import Matching, search, window_offsets
from patchsynth.patches.tiles import cover_with_tiles


def patch_at(image, centre, radius):
    """The (channel, voxel) patch, with NaN outside the image."""
    margin = 16
    padded = np.pad(image.astype(float), [(0, 0)] + [(margin, margin)] * 3, constant_values=np.nan)
    return lambda offset=(0, 0, 0): padded[
        (
            slice(None),
            *(
                slice(margin + c + o - r, margin + c + o + r + 1)
                for c, o, r in zip(centre, offset, radius, strict=True)
            ),
        )
    ].reshape(len(image), -1)


def plain_costs(target, atlas, centre, radius, offsets, weights, correlation):
    scale = np.sqrt(weights)[:, None]
    t = scale * patch_at(target, centre, radius)()
    atlas_patch = patch_at(atlas, centre, radius)
    costs = []
    for offset in offsets:
        a = scale * atlas_patch(offset)
        if correlation:
            tc, ac = t - t.mean(axis=1, keepdims=True), a - a.mean(axis=1, keepdims=True)
            costs.append(1 - (tc * ac).sum() / np.sqrt((tc**2).sum() * (ac**2).sum()))
        else:
            costs.append(((t - a) ** 2)[np.isfinite(t)].sum())
    return np.nan_to_num(costs, nan=np.inf)


@pytest.mark.parametrize(
    ("channels", "radius", "reach", "keep", "correlation"),
    [
        (1, (1, 1, 1), (2, 2, 2), 1, False),
        (2, (1, 1, 1), (1, 2, 3), 1, False),
        (1, (2, 2, 2), (1, 1, 1), 1, False),
        (3, (0, 2, 1), (0, 2, 2), 3, False),
        (1, (1, 0, 7), (1, 1, 9), 2, False),
        (1, (1, 3, 1), (1, 1, 1), 1, False),
        (2, (1, 1, 1), (1, 1, 1), 2, False),
        (2, (0, 1, 1), (1, 3, 3), 2, False),
        (1, (7, 7, 3), (1, 0, 1), 1, False),
        (1, (0, 0, 0), (5, 5, 5), 2, False),
        (1, (2, 2, 2), (2, 2, 2), 1, True),
        (2, (1, 2, 1), (1, 1, 2), 2, True),
    ],
)
def test_search_equals_the_plain_loop(channels, radius, reach, keep, correlation):
    rng = np.random.default_rng(0)
    shape = (17, 27, 37)
    target = rng.normal(5, 1, (channels, *shape)).astype(np.float32)
    atlases = rng.normal(5, 1, (2, channels + 1, *shape)).astype(np.float32)
    target[:, 3, 4, 5] = atlases[0, :, 6:9, 10:20, 10:30] = np.nan
    centres = rng.random(shape) < 0.002
    centres[0, 0, 0] = centres[-1, -1, -1] = centres[3, 4, 6] = centres[7, 15, 20] = True
    offsets, weights = window_offsets(reach), rng.uniform(0.5, 2, channels)

    found = search(target, atlases, centres, radius, offsets, Matching(weights, correlation, keep))

    for slot, centre in enumerate(np.argwhere(centres)):
        for n, atlas in enumerate(atlases):
            costs = plain_costs(target, atlas[:channels], centre, radius, offsets, weights, correlation)
            lowest, chosen = np.sort(costs)[:keep], found.offset[n, :, slot]
            np.testing.assert_allclose(found.cost[n, :, slot], lowest, rtol=1e-3, atol=1e-6)
            np.testing.assert_allclose(np.where(chosen < 0, np.inf, costs[chosen]), lowest, rtol=1e-3, atol=1e-6)


def test_a_shifted_copy_is_found_at_every_centre_and_any_thread_count():
    target = np.random.default_rng(1).random((1, 34, 34, 40), np.float32)
    atlases = np.roll(target, (1, -2, 3), (1, 2, 3))[np.newaxis]
    centres = np.pad(np.ones((26, 26, 32), bool), 4)
    offsets = window_offsets((3, 3, 3))
    for threads in (1, 3):
        with job_threads(threads):
            found = search(target, atlases, centres, (1, 1, 1), offsets)
        assert (offsets[found.offset] == (1, -2, 3)).all()
        assert (found.cost == 0).all()


def test_of_equal_patches_the_nearest_wins_and_a_flat_one_has_no_correlation():
    flat = np.full((1, 9, 9, 9), 7.3, np.float32)
    centres, offsets = np.pad(np.ones((3, 3, 3), bool), 3), window_offsets((2, 2, 2))
    assert not offsets[search(flat, flat[None], centres, (1, 1, 1), offsets).offset].any()
    textured = np.random.default_rng(2).random(flat.shape, np.float32)
    assert (search(textured, flat[None], centres, (1, 1, 1), offsets, Matching(correlation=True)).offset == -1).all()


@pytest.mark.parametrize("density", [0, 0.003, 0.3, 1])
def test_tiles_hold_each_centre_once(density):
    mask = np.pad(np.random.default_rng(3).random((27, 10, 33)) < density, [(2, 0), (1, 0), (3, 0)])
    covered = np.zeros(mask.shape, int)
    for start, size in cover_with_tiles(mask, (12, 4, 14)):
        assert (size <= (12, 4, 14)).all() and (start + size <= mask.shape).all()
        covered[tuple(map(slice, start, start + size))] += 1
    assert (covered[mask] == 1).all() and covered.max() <= 1


def test_correlation_holds_for_faint_texture_on_a_bright_ground():
    rng = np.random.default_rng(4)
    target, atlas = (2 + rng.normal(0, 0.02, (2, 1, 9, 9, 9))).astype(np.float32)
    offsets = window_offsets((2, 2, 2))
    found = search(target, atlas[None], np.pad([[[True]]], 4), (2, 2, 2), offsets, Matching(correlation=True))
    costs = plain_costs(target, atlas, (4, 4, 4), (2, 2, 2), offsets, np.ones(1), True)
    assert found.offset.item() == costs.argmin()
    assert found.cost.item() == pytest.approx(costs.min(), abs=0.005)


def test_a_patch_wider_than_the_lanes_is_refused():
    image = np.zeros((1, 4, 4, 4), np.float32)
    with pytest.raises(InputError, match="limit of 7"):
        search(image, image[None], image[0] == 0, (1, 1, 8), window_offsets((0, 0, 0)))
