"""The decoded contents of `cutout.mov`."""

import av
import numpy as np
import pytest

from tests.footage import planted, read_images, write_video

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("shape", [(48, 64), (47, 63)])
def test_the_cutout_has_the_masks_as_alpha_and_the_sources_colours_and_times(
    command, tmp_path, shape
):
    clip = planted(40, shape, colour=True, place=lambda k: 2 * k - 10 if 5 <= k < 30 else None)
    clip.frames[clip.masks] += np.uint8([0, 0, 150])
    millis = np.cumsum(np.tile([40, 100], 20))
    video = write_video(tmp_path / "walk.mkv", clip.frames, millis=millis)
    command("separate", video, "--segment", 20, "--no-video", "--export", "cutout,masks")
    with av.open("outputs/walk/cutout.mov") as container:
        assert container.streams.video[0].codec_context.codec_tag == "ap4h"
        frames = list(container.decode(video=0))
    images = np.stack([frame.to_ndarray(format="rgba") for frame in frames])
    masks = read_images(tmp_path / "outputs/walk/masks")
    assert masks.any(axis=(1, 2)).sum() == 25
    np.testing.assert_array_equal(images[..., 3], masks)
    assert np.abs(images[masks > 0][:, :3] - clip.frames[masks > 0].astype(int)).mean() < 2
    np.testing.assert_allclose([frame.time for frame in frames], (millis - 40) / 1000, atol=1e-4)
