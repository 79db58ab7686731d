"""The peer of the whole `fgbg separate` process: three grey panels by MOG2, coded the same way.

python -m benchmarks.mog2_panels VIDEO OUTPUT.mp4 PRESET CRF KEY_INTERVAL
"""

import sys

import av
import cv2
import numpy as np


def main() -> None:
    source_path, target_path, preset, crf, key_interval = sys.argv[1:]
    subtractor = cv2.createBackgroundSubtractorMOG2()
    with av.open(source_path) as source, av.open(target_path, "w") as target:
        video, options = source.streams.video[0], {"preset": preset, "crf": crf, "g": key_interval}
        stream = target.add_stream("libx264", video.average_rate, options)
        stream.width, stream.height, stream.thread_type = 3 * video.width, video.height, "FRAME"
        yuv = np.full((video.height * 3 // 2, stream.width), 128, np.uint8)
        for frame in source.decode(video):
            grey = frame.to_ndarray(format="gray")
            mask = subtractor.apply(grey)
            yuv[: video.height] = np.hstack([grey, subtractor.getBackgroundImage(), mask])
            target.mux(stream.encode(av.VideoFrame.from_ndarray(yuv, "yuv420p")))
        target.mux(stream.encode())


if __name__ == "__main__":
    main()
