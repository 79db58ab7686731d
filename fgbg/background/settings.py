"""The thresholds by which a background is found, a frozen object for each stage.

A name ends in its unit. Levels are grey levels, a 255th of the source's range. A log is the natural
logarithm of a ratio of brightness. Pixels are those of the working size.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class IlluminationSettings:
    # A frame with less of the scene's light than this shows nothing that could be compared.
    black_gain: float = 0.06
    # From this level on, in any channel, a pixel of 8 bits may have been clipped.
    clipped_levels: float = 250
    # The gain is the middle of the tightest cluster that holds this share of the pixels' ratios.
    # Unlike a median, it stays right when objects hide more than half of the scene.
    cluster_share: float = 0.35
    # Light is judged by pixels that are this bright, and only if that share of the picture is. On
    # a dark field, as under a microscope, whatever is bright is an object and the gain is 1.
    darkest_levels: float = 8
    lit_share: float = 0.25
    # A cell shows the scene in another light if its ratio to the scene is no rougher than this. It
    # proves that light if the scene there is so many times rougher, and so many cells must do so.
    even_log: float = 0.03
    proof_ratio: float = 3.0
    proof_cells: int = 4
    # A cell's gain is the median over this many cells each way. That outvotes objects, while the
    # edge of a patch of light stays where it is.
    median_cells: int = 2
    # Light is taken to be the same everywhere if it varies by less, or in less of the frame.
    uniform_log: float = 0.06
    patch_share: float = 0.03
    # While a cloud shades the ground, cells that change by less are sky, if they make that share.
    sky_log: float = 0.24
    sky_share: float = 0.06
    # A border that the frame's one gain would get wrong by more than this needs a map of light.
    border_error_levels: float = 0.75

    # A patch is only light if its texture correlates this well with the scene's. A patch of sun
    # that fades has a ghost's outline, and is spared at that lesser sign of it.
    light_correlation: float = 0.8
    no_ghost_correlation: float = 0.4
    # Neighbouring pixels show texture if they differ by this much. Fewer such pairs than that can
    # correlate by chance.
    texture_levels: float = 5
    texture_pairs: int = 40
    # The scene shows through faint objects too. So light must also change the brightness by this
    # share, or cover that share of the frame.
    change_share: float = 0.15
    wide_share: float = 0.02
    # Coarse textures are compared in squares of this side, where the scene has that contrast.
    coarse_pixels: int = 13
    coarse_levels: float = 1.5


@dataclass(frozen=True)
class CameraMotionSettings:
    # Fewer agreeing corners than this prove nothing.
    least_corners: int = 6
    # The camera is at rest if this share of the corners moved less than that, since it cannot move
    # without moving them all.
    resting_share: float = 0.4
    resting_pixels: float = 0.2
    # It has moved only if this share of them agree on how, and span that share of the picture. On
    # bare ground all the corners may belong to one animal.
    agreeing_share: float = 0.25
    span_share: float = 0.18
    # A corner may miss the common motion by this much: in a sharp frame, and in a blurred one.
    scatter_pixels: tuple[float, ...] = (0.5, 3.0)
    # Corners are followed through each of these numbers of halvings in turn. More reach further,
    # but on bare ground a passing car leads them astray.
    pyramid_halvings: tuple[int, ...] = (3, 0)
    # In judging a shift, a pixel's difference counts up to this. A larger one is an object.
    misfit_levels: float = 24
    # A shift is worth its blur and its cost if it brings that difference down to this share. Where
    # most corners agree a smaller gain will do, since no shift mends a change of exposure.
    mended_share: float = 0.75
    most_share: float = 0.6
    nearly_mended_share: float = 0.9
    # The quick test looks at edges that rise by at least this much from one pixel to the next.
    edge_levels: float = 4
    # The camera does not count as fixed if it goes this share of the frame's longer side, or if
    # under that share of the samples shows some of the scene. Even a thick crowd leaves gaps.
    far_share: float = 0.15
    alike_share: float = 0.4
    # It does count as fixed if most pixels are this close to the scene.
    matched_levels: float = 4
    # It pans if the samples together show under this share of the scene, and most of a glimpse
    # moves by that much, at that cosine to its last step.
    seen_share: float = 0.75
    pan_pixels: float = 0.1
    same_way_cosine: float = 0.7


@dataclass(frozen=True)
class SceneChangeSettings:
    # A block has edges if its gradient is this share of the frame's contrast. They are no noise if
    # its quarters differ by that share.
    faintest_edge_share: float = 0.04
    coarse_edge_share: float = 0.2
    # A view with edges in a smaller share of its blocks is too bare to be told from another.
    edge_blocks_share: float = 0.3
    # Two blocks agree if their gradients have this cosine. Two views are one if that share of the
    # blocks with edges agree, since objects may hide the rest.
    agreeing_cosine: float = 0.7
    same_view_share: float = 0.25
    # In a pan, this share of the frames may agree with any one block by chance.
    few_share: float = 0.15
    # Blurring leaves noise a third of its contrast, and a real picture more than this share.
    structure_share: float = 0.6
    # A view is in colour if its chroma varies by this share of its contrast. It has turned to
    # infrared if that has fallen to that share of what it was.
    coloured_share: float = 0.03
    drained_share: float = 0.15
    # Colour is measured at this quantile of the picture, which leaves out the objects in it.
    colour_quantile: float = 0.8
    # A camera that only shakes stays within this many pixels of the signature's small image.
    shake_pixels: float = 3.2
    # One that has not moved stays within this many. If no more than that share of the blocks agree
    # from one look to the next even so, it shows only things that move.
    stayed_pixels: float = 0.6
    stirred_share: float = 0.8
    # A view is steady once this many looks have agreed with it. A passing lorry never is.
    steady_looks: int = 3
    # It is the mean of about this many looks, so that it follows a scene that changes slowly.
    memory_looks: int = 30
    # In a file, one frame in so many is looked at, and a view is gone once it has been missing for
    # both these seconds and these frames.
    file_step_frames: int = 10
    gone_seconds: float = 10.0
    gone_frames: int = 50
    # A camera cannot wait that long, since its masks are wrong meanwhile. While nearly all of the
    # frame shows the scene, it is looked at more seldom.
    live_step_frames: int = 4
    calm_step_frames: int = 64
    live_steady_seconds: float = 1.0
    # A camera's scene is also wrong if, in this share of the blocks, that share of the pixels is
    # still and unlike it. Objects at rest are not spread so evenly.
    wrong_blocks_share: float = 0.75
    wrong_pixels_share: float = 0.04
    # It has a new aim if it is this far off and stays within that. A smaller shift costs less than
    # learning anew does.
    off_aim_pixels: float = 1.5
    same_aim_pixels: float = 0.5
    # So many views that it has lost are kept for that long, in case the lens was only blocked or
    # the camera is on a tour.
    kept_views: int = 8
    kept_seconds: float = 600.0
    # A view is a preset of a tour once two visits to it have each had this many looks.
    preset_looks: int = 2


@dataclass(frozen=True)
class NoiseSettings:
    # The quantiles of the residual that stand for a place at its calmer and at its worst.
    low_quantile: float = 0.3
    high_quantile: float = 0.85
    # They are taken over this many samples, of which that many must show a pixel for it to count.
    samples: int = 32
    least_samples: int = 4
    # So few samples make them rough, so each is averaged over a square of this side.
    smoothing_cells: int = 5
    # Before a camera has given any samples, these are assumed: a poor camera on a calm day.
    first_levels: tuple[float, ...] = (1, 4, 4, 3)
    # Quantiles of n samples are widened by this over n, since a few rarely show the worst.
    widening_samples: float = 2


@dataclass(frozen=True)
class CoverSettings:
    # An object covers a pixel that differs from the scene by this much, combined with that many
    # times its usual change. Of the pixels around it, that share must do so.
    floor_levels: float = 16
    usual_ratio: float = 3.0
    agreeing_share: float = 0.5
    # Those pixels, and the margin that is then added, span these shares of the frame's side.
    smoothing_share: float = 0.018
    margin_share: float = 0.035
    # A patch is likely a ghost, or plainly one, if its outline has lost these many times the
    # contrast that it has gained. To that, chance adds these logs times the root of its length.
    ghost_ratios: tuple[float, float] = (2.0, 3.0)
    ghost_chance_logs: tuple[float, float] = (0.2, 0.5)
    # It is none if its gradients keep their directions to this cosine, as those under fog do.
    same_outline_cosine: float = 0.8


@dataclass(frozen=True)
class InitialisationSettings:
    # A frame with this share of the bright frames' light can set the scene's. So dim frames are
    # raised, and bright ones are never clipped.
    bright_share: float = 0.93
    # The samples are aligned a second time if this share of them has a shift or local light.
    disturbed_share: float = 1 / 8
    # A sample with more than this gain may have clipped a part of the scene that others show.
    clipping_gain: float = 1.05
    # Samples whose light varies over the view by this much are left out of the scene, so long as
    # that share remains. Whatever differs in so large a share of them is their light.
    uneven_log: float = 0.45
    evenly_lit_share: float = 0.3
    relit_share: float = 0.4
    # Motion is averaged over this share of the frame's side, since the middle of a flat object
    # shows none. The first guess at the scene is from that share of the samples with least of it.
    nearby_share: float = 1 / 8
    calmest_share: float = 1 / 16
    # Motion is counted in quarters of a level. A sample may exceed the calmest by this many and be
    # calm. A view is crowded if in that share of it the usual sample exceeds it by so many.
    calm_quarters: int = 3
    crowded_share: float = 0.15
    busy_quarters: int = 16
    # A ghost is believed if this share of the samples shows it, or the first or last does plainly.
    # The scene is mended that many times at most.
    witness_share: float = 0.04
    # A sample can show a ghost only if it has this share of the usual sharpness.
    sharp_share: float = 0.75
    rounds: int = 3
    # An animal that turns on one spot covers it in at least this share of the samples.
    turning_share: float = 0.3
    # The scene is a guess where a smaller share of the samples showed it.
    seen_share: float = 0.1
    # A block is textured if the log brightness of neighbouring pixels differs by this much.
    texture_log: float = 0.025
    # Two samples of a block show the same texture if their gradients agree to this cosine.
    same_texture_cosine: float = 0.8
    # A texture belongs to the scene if it is visible in this many separate runs of samples, which
    # span this share of the clip. A parked car has one run, and a passing car a short span.
    min_texture_runs: int = 2
    min_texture_span_share: float = 0.5
    # Smooth cover is looked for only if this share of the blocks has scene texture.
    textured_share: float = 0.25
    # A view is under smooth cover if this share of its textured blocks is hidden in this share of
    # the samples.
    smooth_share: float = 0.4
    least_covered_samples: int = 16
    # The scene is then taken from the samples that are at most this much likelier to be covered
    # than the clearest.
    doubt_share: float = 0.15


@dataclass(frozen=True)
class ModeSettings:
    # Weights are found from this many pixels, by reweighted least squares with each of these δ.
    probe_pixels: int = 3000
    falling_deltas_levels: tuple[float, ...] = (60, 30, 15, 8)
    # A weight of 1 costs as much as one pixel that is off by this.
    prior_levels: float = 12
    # These numbers of modes are tried, up to that share of the samples. Fewer samples get none.
    counts: tuple[int, ...] = (1, 2, 4, 8, 16, 24)
    most_share: float = 0.4
    least_samples: int = 16
    # Nor does a view that objects cover by this share, since they would sway the weights.
    crowded_share: float = 0.2
    # Nor does one whose differences, less that much for noise, have under this Cauchy loss.
    noise_levels: float = 3
    least_change: float = 0.018
    # Every fourth run of so many samples is held out, and judged by the Cauchy loss with that δ.
    run_samples: int = 2
    delta_levels: float = 16
    # Modes must lower that loss by this share and by that much. A codec's patterns and a slow drift
    # do not, and masks need no help with them. The fewest that come that near to the best are kept.
    first_share: float = 0.5
    least_gain: float = 0.025
    enough_ratio: float = 1.1
    enough_loss: float = 0.001
    # The quick trial cuts the samples into only so many runs, so that a change must come back.
    trial_runs: int = 8
    trial_modes: int = 16
    trial_share: float = 0.25
    # The scene shows through at this correlation of coarse textures, and is replaced under that.
    showing_correlation: float = 0.6
    replaced_correlation: float = 0.3
    # Something fills the view if it has replaced this share of the texture.
    filled_share: float = 0.25
    # Objects are left out with a rim of a square of this side.
    rim_pixels: int = 7
    # Objects keep coming to a place if they are marked there in over this share of the samples.
    visited_share: float = 0.15
    # A mark may be a change of the scene if it comes this often, and stays for at most so long.
    least_visits: int = 4
    visit_samples: float = 4
    # HQ-ADMM's δ, which is wide since the objects are already left out, and when it stops.
    fit_delta_levels: float = 16
    tolerance_share: float = 0.003
    iterations: int = 20


@dataclass(frozen=True)
class LearningSettings:
    # A camera's samples are this share of the view's age apart, so that they reach back over most
    # of it. The longest gap is no round number, so as not to keep time with a flashing lamp.
    spacing_share: float = 1 / 12
    longest_gap_seconds: float = 1.37
    # While the scene is empty and frames are passed over as unchanged, there is little to learn.
    quiet_gap_seconds: float = 7.3
    # The scene is the mean of about this many of the latest samples that showed it. A difference
    # counts up to these levels, since a larger one is what the mask missed of an object.
    memory_samples: int = 16
    pull_levels: float = 12
    # Each new scene takes this share of the latest sample's light. So it follows dusk, even behind
    # objects, and hardly stirs with a cloud.
    relight_share: float = 0.1
    # The noise is measured again once this share of the samples is new.
    new_share: float = 0.08
    # With fewer samples than this, leaves cannot be told from someone who walks by. Until then all
    # pixels share one usual change, of at most these levels. More would be a crowd, and no noise.
    telling_samples: int = 8
    most_usual_levels: float = 6
    # A pixel of the mask is an object if this share of those around it are covered. So is a faint
    # patch of the mask that is so wide, since a glint is narrower.
    agreeing_share: float = 0.4
    wide_cells: int = 5
    # Whatever the usual change, so is a square of this share of the frame's side in which that
    # share of the pixels differs by these levels. Leaves and waves have gaps.
    solid_side_share: float = 0.1
    solid_share: float = 0.75
    solid_levels: float = 24
    # Learning takes two steps to a frame while a view is this young and its masks are not empty,
    # and if frames are so far apart that most are samples.
    young_frames: int = 25
    slow_seconds: float = 0.5
    # Modes are fitted to this many of the latest samples, each time that so many are new.
    mode_samples: int = 48
    new_mode_samples: int = 6
    # A refit of U and V takes several frames' time, so it is seldom done.
    first_refit_frames: int = 100
    refit_frames: int = 500


@dataclass(frozen=True)
class RestSettings:
    # A still pixel may wander by this much.
    stirring_levels: float = 10
    # Time is counted in beats of this length. A frame is at most one, as a slow camera shows less.
    beat_seconds: float = 0.04
    # A patch is judged once it has been still for this long. A scene that has been seen for that
    # long is as sure as it gets.
    settled_beats: float = 3
    sure_beats: float = 400
    # A likely ghost, and a plain one, must be still for between these times: the first where the
    # scene was never seen, and the second where it is sure.
    ghost_beats: tuple[tuple[float, float], ...] = ((25, 250), (3, 15))
    # They must be these shares of all that they touch, since a piece of an object has any outline.
    ghost_shares: tuple[float, float] = (0.1, 0.25)
    # Where the scene is not sure, so is a patch that has been still this many times as long as the
    # scene was seen there, if its outline has lost even that share of the contrast that it gained.
    outlasting_ratio: float = 2.0
    doubtful_ratio: float = 0.7
    # This share of its outline must lie against the scene, and not against something that moves.
    open_share: float = 0.3
    # What the outline has lost must be more than noise, on average.
    least_lost_log: float = 0.04
    # With more of the frame covered than this, it is another view and no ghost.
    most_covered_share: float = 0.75
    # A patch joins the scene whole once this share of it has rested for long enough.
    rested_share: float = 0.5
    # One that differs by under this share of the scene's brightness joins after that share of the
    # time, since it is more likely sun or shade than a thing.
    faint_share: float = 0.1
    faint_rest_share: float = 1 / 12
    # In a file, a thing is known to be there while this share of it shows. Each costs the model an
    # image, so a segment lets in only so many.
    shown_share: float = 0.8
    most_things: int = 64


LIGHT, CAMERA, SHOTS = IlluminationSettings(), CameraMotionSettings(), SceneChangeSettings()
NOISE, COVER, INIT = NoiseSettings(), CoverSettings(), InitialisationSettings()
MODES, LEARNING, REST = ModeSettings(), LearningSettings(), RestSettings()
