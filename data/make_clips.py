"""Make the two demo clips from OpenCV's sample video: python data/make_clips.py vtest.avi"""

import sys
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import av
import numpy as np

FIRST_FRAME = 100
FRAME_COUNT = 200
FPS = 10


def gain_of(frame: int) -> float:
    """Return a frame's synthetic gain: dusk, then a lamp that is switched on, then flicker."""
    if frame < 90:
        return 1 - 0.55 * frame / 89
    return 1.0 if frame < 130 else 0.8 + 0.15 * np.sin(1.3 * frame)


def write_clip(path: Path, frames: Iterable[np.ndarray]) -> None:
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", FPS, {"crf": "28", "preset": "medium"})
        stream.width, stream.height = 768, 576
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode())


def main() -> None:
    with av.open(sys.argv[1]) as container:
        decoded = islice(container.decode(video=0), FIRST_FRAME, FIRST_FRAME + FRAME_COUNT)
        frames = [frame.to_ndarray(format="rgb24") for frame in decoded]
    folder = Path(__file__).parent
    write_clip(folder / "campus.mp4", frames)
    relit = (np.rint(frame * gain_of(index)).astype(np.uint8) for index, frame in enumerate(frames))
    write_clip(folder / "campus-made-light.mp4", relit)


if __name__ == "__main__":
    main()
