"""`fgbg.separate` and `fgbg.load` as a program uses them."""

import multiprocessing
import pickle
import shutil

import cv2
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fgbg
from fgbg.background.model import Background
from fgbg.core.threads import available_cores, parallel_map, using_threads
from fgbg.segmentation.detector import Detector
from tests.footage import f_measure, part, planted, write_video

CLIP = planted(60)


@pytest.fixture(scope="module")
def model():
    return fgbg.separate(CLIP.frames, end=30).model


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        (10, 20, range(10, 20)),
        ("10", "900", range(10, 60)),
        ("20s", "0:30", range(10, 15)),
        ("1:30", None, range(45, 60)),
        ("00:01:30.5", "2m", range(46, 60)),
    ],
)
@pytest.mark.filterwarnings("ignore:end=900 is past the end")
def test_start_and_end_are_frames_or_times(start, end, expected):
    result = fgbg.separate(CLIP.frames, start=start, end=end, fps=0.5)
    assert [(frame.index, frame.time) for frame in result] == [(i, 2 * i) for i in expected]
    np.testing.assert_array_equal(part(result, "original"), CLIP.frames[expected])


def test_what_is_not_read_is_not_computed(monkeypatch):
    result = fgbg.separate(CLIP.frames)
    with monkeypatch.context() as patch:
        patch.delattr(Detector, "detect")
        assert part(result, "foreground").shape == CLIP.frames.shape
    monkeypatch.delattr(Background, "render")
    assert f_measure(part(result, "mask"), CLIP.masks) > 0.93


def test_any_number_of_threads_gives_the_same_and_leaves_the_callers_settings():
    before = cv2.getNumThreads()
    cv2.setNumThreads(3)
    with threadpool_limits(2):
        blas, outcomes = threadpool_info(), []
        for threads in (1, 3):
            frames = []
            for frame in fgbg.separate(CLIP.frames, threads=threads):
                frames.append(frame.foreground * frame.mask)
                assert cv2.getNumThreads() == 3
            outcomes.append(frames)
        assert threadpool_info() == blas
    cv2.setNumThreads(before)
    np.testing.assert_array_equal(*outcomes)


def test_a_containers_cpu_limit_is_respected(tmp_path):
    for name, text in {"new/cpu.max": "50000 100000", "none/cpu.max": "max 100000"}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path / "new") == 1
    assert available_cores(tmp_path / "none") == available_cores(tmp_path / "absent")


def test_an_error_on_any_thread_reaches_the_caller():
    with using_threads(3), pytest.raises(ZeroDivisionError):
        parallel_map(lambda number: 1 / (number - 77), range(100))


def test_segments_are_one_model(tmp_path):
    result = fgbg.separate(CLIP.frames, segment="1s")
    result.model.save(tmp_path / "parts")
    model = fgbg.load(tmp_path / "parts")
    assert [len(segment) for segment in model.segments] == [25, 25, 10]
    np.testing.assert_array_equal(
        [model.background(r) for r in range(60)], part(result, "background")
    )
    with pytest.raises(fgbg.FgbgError, match=r"model\.segments"):
        model.U  # noqa: B018
    middle = tmp_path / "parts" / "background-0002-of-0003.npz"
    np.testing.assert_array_equal(fgbg.load(middle).background(0), model.background(25))
    middle.unlink()
    with pytest.raises(fgbg.InputError, match="0002-of-0003"):
        fgbg.load(tmp_path / "parts")


def test_a_model_separates_later_footage_without_a_fit(model):
    dimmed = (CLIP.frames[30:] * 0.6).astype(np.uint8)
    result = fgbg.separate(dimmed, model=model)
    assert f_measure(part(result, "mask"), CLIP.masks[30:]) > 0.93
    assert np.abs(part(result, "background") - 0.6 * CLIP.scene).max() < 4
    np.testing.assert_array_equal(result.model.U, model.U)


def test_apply_takes_frames_one_at_a_time_from_a_reused_buffer(model):
    buffer, frames = np.empty((48, 64, 3), np.uint8), []
    for image in CLIP.frames[30:]:
        buffer[...] = image[..., None]
        frames.append(model.apply(buffer))
    assert f_measure(part(frames, "mask"), CLIP.masks[30:]) > 0.93
    assert not model.apply(CLIP.frames[35], roi=(0, 0, 64, 10)).mask.any()


def test_a_model_of_another_size_is_an_error_and_of_another_scene_a_warning(model):
    other = planted(seed=9).frames
    with pytest.raises(fgbg.InputError, match=r"60×48.*64×48"):
        model.apply(other[0, :, :60])
    with pytest.raises(fgbg.InputError, match=r"32×24.*64×48"):
        fgbg.separate(other, model=model, scale=0.5)
    with pytest.warns(fgbg.FgbgWarning, match="another scene"):
        fgbg.separate(other, model=model)
    with pytest.warns(fgbg.FgbgWarning, match="another scene"):
        model.segments[0].apply(other[0])


@pytest.mark.parametrize("factor", [1 / 255, 257])
def test_a_frame_in_other_units_gets_one_warning(model, factor):
    camera = model.segments[0]
    camera.apply(CLIP.frames[0].astype(float))
    camera.apply(np.zeros((48, 64)))
    with pytest.warns(fgbg.FgbgWarning, match="the model's from 0 to 255") as caught:
        for image in CLIP.frames[:3]:
            camera.apply(image * float(factor))
    assert len(caught) == 1


@pytest.mark.parametrize("name", [None, "clip.npy", "clip.mkv"])
@pytest.mark.slow
def test_a_frame_can_be_sent_to_another_process(tmp_path, name):
    np.save(tmp_path / "clip.npy", CLIP.frames)
    write_video(tmp_path / "clip.mkv", CLIP.frames)
    frame = list(fgbg.separate(tmp_path / name if name else CLIP.frames))[20]
    sent = pickle.loads(pickle.dumps(frame))
    for item in ("index", "time", "original", "background", "foreground", "mask"):
        assert np.array_equal(getattr(sent, item), getattr(frame, item))
    assert sent.index == 20 and sent.mask.any()


@pytest.mark.slow
def test_a_model_can_be_sent_to_another_process_after_use_and_without_its_files(tmp_path):
    fgbg.separate(CLIP.frames, segment=30).model.save(tmp_path / "parts")
    model = fgbg.load(tmp_path / "parts")
    mask, last = model.apply(CLIP.frames[9]).mask, model.background(-1)
    content = pickle.dumps(model)
    shutil.rmtree(tmp_path / "parts")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        sent = pickle.loads(content)
        np.testing.assert_array_equal(pool.apply(sent.background, (-1,)), last)
        np.testing.assert_array_equal(pool.apply(sent.apply, (CLIP.frames[9],)).mask, mask)
    assert mask.any() and len(sent.segments) == 2


@pytest.mark.parametrize("masks_read", [0, 70, 150])
@pytest.mark.slow
def test_tables_are_the_same_however_many_masks_were_read_first(tmp_path, masks_read):
    video = write_video(tmp_path / "a.mkv", planted(150).frames)
    expected, result = fgbg.separate(video, segment=100).tracks, fgbg.separate(video, segment=100)
    for frame in result:
        if frame.index < masks_read:
            assert frame.mask.any()
    if masks_read == len(result):
        video.unlink()  # The tables come from the logged detections alone.
    np.testing.assert_array_equal(result.tracks, expected)


def test_a_frame_is_found_by_its_index_in_the_source():
    result = fgbg.separate(planted().frames, start=5, segment=12)
    assert repr(result) == "<Separation of 'The array': 25 frames of 64×48>"
    for frame in list(result)[::6]:
        np.testing.assert_array_equal(result[frame.index].mask, frame.mask)
        np.testing.assert_allclose(result[frame.index].background, frame.background, atol=0.01)
    assert result[-1].index == next(reversed(result)).index == 29
    with pytest.raises(IndexError, match="5 to 29"):
        result[4]
    assert len(result.events) == 1 and repr(result).endswith("1 event, 1 track>")
