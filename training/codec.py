"""Pass frames through a real video codec."""

import io

import av
import numpy as np

from training.randomness import Random


def through_codec(rng: Random, frames: np.ndarray, max_crf: int = 31) -> np.ndarray:
    """Return uint8 RGB frames after H.264, or in some scenes after MPEG-4 or no codec at all."""
    if rng.chance(0.15):
        return frames
    preset = rng.choice(("ultrafast", "veryfast", "veryfast", "medium"))
    codec, options = "libx264", {"crf": str(rng.integer(17, max_crf)), "preset": preset}
    if rng.chance(0.12):
        codec, options = "mpeg4", dict.fromkeys(("qmin", "qmax"), str(rng.integer(2, 9)))
    # x264's macroblock tree makes its output vary between runs.
    options |= {"g": str(rng.integer(6, 40)), "threads": "1", "mbtree": "0"}
    with av.open(file := io.BytesIO(), "w", "matroska") as container:
        stream = container.add_stream(codec, 25, options)
        stream.codec_context.height, stream.codec_context.width = frames.shape[1:3]
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode())
    file.seek(0)
    with av.open(file, "r") as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode()])
