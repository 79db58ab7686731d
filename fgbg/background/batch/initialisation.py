"""Background initialisation: what a source's samples say of its scene, at the working size."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from fgbg.background.alignment import Aligner, Alignment, Warper
from fgbg.background.batch.crowds import Motion
from fgbg.background.batch.empty_scene import EmptyScene, empty_scene
from fgbg.background.batch.smooth_cover import Uncovered, behind_smooth_cover
from fgbg.background.camera_motion import is_panning
from fgbg.background.cover import Cover
from fgbg.background.illumination import LIGHT_CODES_PER_LOG, LightEstimator, gain_map
from fgbg.background.levels import Levels
from fgbg.background.settings import CAMERA, INIT, LIGHT, SHOTS
from fgbg.background.signature import Signature
from fgbg.core.images import (
    channel_distance,
    evenly_spaced,
    kernel_size,
    sharpness,
    square_kernel,
    stack_map,
    temporal_quantile,
    thumbnail,
    to_grey,
    to_rgb,
    to_uint8,
)
from fgbg.core.threads import parallel_map

# Frames whose alignments are found in one call.
GROUP = 8


@dataclass(frozen=True, eq=False)
class Initialisation:
    shape: tuple[int, ...]
    """Of a full-size frame."""
    scene: np.ndarray
    """The empty scene, in the source's brighter light."""
    cover: Cover
    alignments: list[Alignment]
    """Of every frame that was sampled."""
    lit: list[int]
    """The frames that were not black. The two stacks hold only these."""
    evenly_lit: list[int]
    """The places in those stacks of the frames from which the scene is taken."""
    aligned: np.ndarray
    """Each, aligned with the scene."""
    hidden: np.ndarray
    """Where each does not show the scene."""
    guessed: np.ndarray
    """Where hardly any does."""
    glimpses: Sequence[tuple[np.ndarray, np.ndarray]]

    def covered(self, image: np.ndarray) -> np.ndarray:
        """uint8: roughly where objects hide the scene in an aligned image."""
        return self.cover(channel_distance(image, self.scene))

    def camera_moves(self) -> bool:
        """Whether it went far, or the frames have edges and few share them with the scene."""
        corner = np.array([*self.shape[::-1], 2]) / 2
        shifts = [one.shift for one in self.alignments if one.shift is not None]
        middles = [shift @ corner for shift in shifts]
        gone = np.ptp(middles, axis=0).max() / max(self.shape) if shifts else 0
        # A pan is lost sight of on its way, so half as far will do if it keeps one direction.
        if gone > CAMERA.max_travel_share or (gone > CAMERA.max_travel_share / 2 and self._pans()):
            return True
        some = self.aligned[evenly_spaced(len(self.aligned), 16)]
        away = np.median([channel_distance(one, self.scene)[::4, ::4] for one in some])
        if away <= CAMERA.matched_levels:
            return False
        scene, frames = Signature.of(self.scene), list(map(Signature.of, some))
        # A crowd may go one way too, but it lets most of the scene show now and then.
        if scene.seen_share(frames) < CAMERA.pan_seen_share and self._pans():
            return True
        clear = [one for one in frames if one.distinctive and not one.bare]
        alike = sum(one.similarity(scene) >= SHOTS.same_view_share / 2 for one in clear)
        return 2 * len(clear) > len(frames) and alike < CAMERA.min_matching_share * len(clear)

    def _pans(self) -> bool:
        """A quick pan shows from one frame to the next, and a slow one between samples."""
        return is_panning(self.glimpses) or is_panning(
            list(pairwise(one for one, _ in self.glimpses))
        )


def initialise(
    frames: Sequence[np.ndarray], glimpses: Sequence[tuple[np.ndarray, np.ndarray]], warper: Warper
) -> Initialisation:
    """From uint8 frames at the working size and their glimpses, in time order."""
    lumas = parallel_map(to_grey, frames)
    thumbnails = stack_map(lambda luma: thumbnail(luma, warper.thumbnail_shape), lumas)
    gains = _rough_gains(thumbnails, warper)
    lit = np.flatnonzero(gains >= LIGHT.black_gain).tolist()

    few = np.array([glimpses[index][0] for index in lit])
    if uncovered := behind_smooth_cover([frames[index] for index in lit], few):
        return _from_uncovered(uncovered, frames, lit, glimpses, warper)

    def against(reference: np.ndarray) -> tuple[list[Alignment], np.ndarray]:
        found = estimate_alignments(lumas, reference, warper)
        return found, stack_map(lambda at: _aligned(frames[at], found[at], reference, warper), lit)

    typical = _typical([lumas[index] for index in lit], thumbnails[lit])
    found, aligned = against(typical)
    disturbed = sum((one.shift is not None) + (one.light is not None) for one in found)
    if disturbed > INIT.realign_share * len(found):
        # The objects in the typical frame led the estimates astray here and there.
        median = temporal_quantile(stack_map(to_grey, aligned))
        found, aligned = against(_in_usual_light(median, [found[index] for index in lit]))

    evenly_lit = _select_evenly_lit([found[index] for index in lit])
    motion = Motion([glimpses[lit[place]] for place in evenly_lit])
    scene, cover, hidden, unseen = _from_plain_frames(aligned, evenly_lit, motion)
    inside = True if (border := warper.border(typical.shape)) is None else border == 0
    for place, index in enumerate(lit):
        if (shift := found[index].shift) is not None:
            hidden[place] |= inside & ~warper.shared(typical.shape, shift, undone=True)
    guessed = _rarely_seen(hidden[evenly_lit]) | unseen
    return Initialisation(
        warper.shape, scene, cover, found, lit, evenly_lit, aligned, hidden, guessed, glimpses
    )


def _from_uncovered(
    uncovered: Uncovered,
    frames: Sequence[np.ndarray],
    lit: list[int],
    glimpses: Sequence[tuple[np.ndarray, np.ndarray]],
    warper: Warper,
) -> Initialisation:
    """The cover would mislead the usual search for light and shift, so only a gain is undone."""
    gains, scene = (
        dict(zip(lit, np.nan_to_num(uncovered.gains, nan=1).tolist(), strict=True)),
        uncovered.scene,
    )
    found = [Alignment(gains.get(index, 0)) for index in range(len(frames))]
    aligned = stack_map(lambda at: _aligned(frames[at], found[at], to_grey(scene), warper), lit)
    cover = Cover(np.zeros(scene.shape[:2], np.uint8))
    hidden = stack_map(lambda one: cover(channel_distance(one, scene)), aligned).view(bool)
    guessed = _rarely_seen(hidden)
    hidden = np.where(
        guessed, stack_map(lambda one: channel_distance(one, scene) > cover.limit, aligned), hidden
    )
    evenly_lit = list(range(len(lit)))
    return Initialisation(
        warper.shape, scene, cover, found, lit, evenly_lit, aligned, hidden, guessed, glimpses
    )


def _aligned(
    frame: np.ndarray, alignment: Alignment, reference: np.ndarray, warper: Warper
) -> np.ndarray:
    """Where a bright frame is clipped, it says only that the scene is at least so bright. Dimmed
    as it is, it would show a grey patch there."""
    aligned = warper.undo(frame, alignment)
    if alignment.gain <= INIT.clipping_gain or alignment.shift is not None:
        return aligned
    least = to_rgb(reference) if frame.ndim == 3 else reference
    return np.where(frame >= LIGHT.clipped_levels, np.maximum(aligned, least), aligned)


def _typical(lumas: list[np.ndarray], thumbnails: np.ndarray) -> np.ndarray:
    """A bright, sharp frame that is like the rest. Their median would not do: shake blurs it, and
    it is a patchwork of different lights."""
    # Light is judged by the texture that it shows, since a frame in fog is bright too.
    lights = np.array(list(map(sharpness, thumbnails)))
    bright = np.flatnonzero(lights >= INIT.bright_share * np.quantile(lights, 0.75)).tolist()
    return max((lumas[bright[place]] for place in _central(thumbnails[bright])), key=sharpness)


def _in_usual_light(reference: np.ndarray, alignments: list[Alignment]) -> np.ndarray:
    """Or a shadow that was only passing in the typical frame would become part of the scene."""
    lights = [one.light for one in alignments if one.light is not None]
    if 2 * len(lights) <= len(alignments):
        return reference
    even = [np.zeros_like(lights[0])] * (len(alignments) - len(lights))
    usual = np.median(lights + even, axis=0).astype(np.float32)
    return to_uint8(reference * gain_map(usual - np.median(usual), reference.shape))


def _from_plain_frames(aligned: np.ndarray, evenly_lit: list[int], motion: Motion) -> EmptyScene:
    if len(evenly_lit) == len(aligned):
        return empty_scene(aligned, motion)
    found = empty_scene(aligned[evenly_lit], motion)
    hidden = stack_map(lambda one: found.cover(channel_distance(one, found.scene)), aligned).view(
        bool
    )
    hidden &= (
        np.delete(hidden, evenly_lit, axis=0).mean(axis=0, dtype=np.float32) < INIT.relit_share
    )
    hidden[evenly_lit] = found.hidden
    return found._replace(hidden=hidden)


def _rarely_seen(hidden: np.ndarray) -> np.ndarray:
    rare = hidden.sum(axis=0, dtype=np.uint16) > (1 - INIT.min_seen_share) * len(hidden)
    speck = square_kernel(kernel_size(rare.shape, 0.02))
    return cv2.morphologyEx(rare.view(np.uint8), cv2.MORPH_OPEN, speck) > 0


def _select_evenly_lit(alignments: list[Alignment]) -> list[int]:
    """A map of light cannot undo the sun's hard shadows, so a scene that is taken from frames in
    sun and frames under cloud would be a patchwork that matches neither."""
    ranges = [0 if one.light is None else np.ptp(one.light.astype(int)) for one in alignments]
    evenly_lit = [
        place
        for place, steps in enumerate(ranges)
        if steps < INIT.uneven_light_log * LIGHT_CODES_PER_LOG
    ]
    return (
        evenly_lit
        if len(evenly_lit) >= INIT.min_evenly_lit_share * len(ranges)
        else list(range(len(ranges)))
    )


def estimate_alignments(
    lumas: list[np.ndarray], reference: np.ndarray, warper: Warper
) -> list[Alignment]:
    """Of uint8 frames, beside a uint8 reference."""
    follow = Aligner(warper, reference.astype(np.float32), Levels())
    groups = [lumas[start : start + GROUP] for start in range(0, len(lumas), GROUP)]
    return [one for found, _ in parallel_map(follow, groups) for one in found]


def _rough_gains(thumbnails: np.ndarray, warper: Warper) -> np.ndarray:
    """Beside the bright frames'."""
    border = warper.border(thumbnails.shape[1:])
    pictures = thumbnails.astype(np.float32) - (0 if border is None else border)
    share = 1.0 if border is None else float(np.mean(border == 0))
    gains = LightEstimator(pictures.mean(axis=0), share).overall(pictures)
    if not gains.any():
        return np.ones_like(gains)
    return gains / np.quantile(gains[gains >= LIGHT.black_gain * gains.max()], 0.75)


def _central(thumbnails: np.ndarray) -> list[int]:
    """The eighth of the images that is nearest to their median."""
    median = temporal_quantile(thumbnails)
    order = np.argsort([cv2.norm(one, median, cv2.NORM_L1) for one in thumbnails], kind="stable")
    return order[: 1 + len(order) // 8].tolist()
