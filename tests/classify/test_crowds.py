"""The pretrained detector's boxes replace the track of a crowd."""

import numpy as np

from fgbg.classify.crowds import KeyFrame, replace_crowds
from fgbg.classify.detector import Prediction
from fgbg.core.boxes import Box
from fgbg.tracking.refinement import Timeline
from fgbg.tracking.table import hull_of
from tests.drawn import BLACK, Analysed


def test_people_who_cross_within_one_blob_get_a_track_each_and_a_poster_gets_none():
    """Both are at one position in frame 30, where the detector sees only one."""
    frames = np.arange(61)
    paths = 60 + frames, 120 - frames
    images = [BLACK.copy() for _ in frames]
    for frame, image in enumerate(images):
        image[30:80, 10 + frame // 2 : 140 + frame // 2] = 200
    table = Analysed(images).file.table
    key_frames = [
        KeyFrame(
            frame,
            frame / 25,
            [
                Prediction("person", 0.99, Box.around(x, 55, 20, 50))
                for x in {int(paths[0][frame]), int(paths[1][frame]), 220}
            ],
            [hull_of(table[1][[frame]])],
        )
        for frame in range(0, 61, 6)
    ]
    timeline = Timeline(frames, frames / 25, [])
    tracks = replace_crowds(table, key_frames, timeline, Box(0, 0, 240, 120)).values()
    people = sorted((rows["x"] + 10).tolist() for rows in tracks if rows["width"][0] == 20)
    assert people == [path.tolist() for path in paths]
