"""The detector's use of its device, with mocks of PyTorch and a model."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

from fgbg.classify import detector
from fgbg.core.boxes import Box


@pytest.mark.parametrize(("device", "concurrent"), [("mps", False), ("cuda", True), (None, True)])
def test_only_one_thread_at_a_time_uses_an_apple_gpu(monkeypatch, device, concurrent):
    # Two threads pass the barrier only if both are in the model at once.
    barrier = threading.Barrier(2, timeout=60 if concurrent else 0.5)

    def infer(**inputs):
        with suppress(threading.BrokenBarrierError):
            barrier.wait()

    torch, processor, model = MagicMock(inference_mode=nullcontext), MagicMock(size={}), MagicMock()
    torch.accelerator.is_available.return_value = device is not None
    torch.accelerator.current_accelerator.return_value = SimpleNamespace(type=device)
    model.config.id2label = {1: "person"}
    model.to().eval().side_effect = infer
    processor().to.return_value = {}
    result = {"labels": np.array([1]), "scores": np.array([0.9]), "boxes": np.array([[1, 2, 5, 6]])}
    processor.post_process_object_detection.return_value = [result]
    monkeypatch.setitem(sys.modules, "torch", torch)
    monkeypatch.setattr(detector, "_load_model", lambda name: (processor, model))

    detect = detector.ObjectDetector("stand-in")
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(detect, np.zeros((2, 8, 8, 3), np.uint8), [Box(10, 10, 18, 18)] * 2)
    assert list(results) == [[("person", 0.9, (11, 12, 15, 16))]] * 2
    assert barrier.broken != concurrent
