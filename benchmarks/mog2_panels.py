"""A MOG2 counterpart of `fgbg separate`: write three grey panels with the same encoder settings.

python -m benchmarks.mog2_panels VIDEO OUTPUT.mp4 ENCODER_OPTIONS_AS_JSON ROWS COLUMNS
"""

import json
import sys

import av
import cv2
import numpy as np


def main() -> None:
    source_path, target_path, options, *panel = sys.argv[1:]
    rows, columns = map(int, panel)
    subtractor = cv2.createBackgroundSubtractorMOG2()
    with av.open(source_path) as source, av.open(target_path, "w") as target:
        video = source.streams.video[0]
        stream = target.add_stream("libx264", video.average_rate, json.loads(options))
        stream.width, stream.height = 3 * columns, rows
        stream.thread_type = "FRAME"
        yuv = np.full((rows * 3 // 2, stream.width), 128, np.uint8)
        for frame in source.decode(video):
            grey = frame.to_ndarray(format="gray")
            mask = subtractor.apply(grey)
            panels = np.hstack([grey, subtractor.getBackgroundImage(), mask])
            yuv[:rows] = cv2.resize(panels, (3 * columns, rows), interpolation=cv2.INTER_AREA)
            target.mux(stream.encode(av.VideoFrame.from_ndarray(yuv, "yuv420p")))
        target.mux(stream.encode())


if __name__ == "__main__":
    main()
