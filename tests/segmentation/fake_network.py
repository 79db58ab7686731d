"""A stand-in for the network, for tests of what happens before and after it."""

import numpy as np

from fgbg.core.images import pad_to_cells
from fgbg.segmentation import search
from fgbg.segmentation.network import BOX_STRIDE, Prediction


def replace_network(monkeypatch, logits_of):
    """Make the logits a function of a crop's luma difference, and let no block vote for a box.

    Returns a list that collects the shapes of the crops.
    """
    shapes = []

    def predict(crops):
        predictions = []
        for crop in crops:
            logits = logits_of(pad_to_cells(crop.frame - crop.background)).astype("f")
            boxes = np.full((*logits[::BOX_STRIDE, ::BOX_STRIDE].shape, 5), -8, "f")
            predictions.append(Prediction(logits, boxes))
            shapes.append(logits.shape)
        return predictions

    monkeypatch.setattr(search, "predict", predict)
    return shapes
