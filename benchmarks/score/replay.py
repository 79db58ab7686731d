"""Stores each run's detection log, so that a change to tracking or events is scored in seconds."""

import io
import os
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fgbg
from fgbg.core.files import atomic_write
from fgbg.pipeline.detection_log import DetectionLog
from fgbg.pipeline.fitting import Fitter


@dataclass(frozen=True)
class StoredRun:
    """The file that holds one run's options, segments and detection log."""

    path: Path

    def save(self, footage: Path | np.ndarray, result: fgbg.Separation) -> None:
        """Store a result whose tables have been read, so that its log is complete."""
        # Of an array, only the shape and depth are needed again.
        source = footage[:2] if isinstance(footage, np.ndarray) else os.fspath(footage.absolute())
        result._log.file.seek(0)
        content: Any = source, result._fitter.options, result._segments, result._log.file.read()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(self.path) as draft:
            draft.write_bytes(pickle.dumps(content))

    def replay(self) -> fgbg.Separation:
        """Return a result whose tables come from the stored detections."""
        if not self.path.exists():
            raise SystemExit(f"There is no {self.path} to replay. Run once without --replay.")
        source, options, segments, log = pickle.loads(self.path.read_bytes())
        return fgbg.Separation(Fitter(source, options), segments, DetectionLog(io.BytesIO(log)))
