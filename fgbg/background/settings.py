"""The tuned numbers of background estimation, as one frozen object for each stage.

A name ends in its unit:

- `levels` are grey levels, each a 255th of the source's range.
- `log` is the natural logarithm of a ratio of brightness.
- `share` is a fraction from 0 to 1.
- `pixels` are pixels at the working size, unless the comment says otherwise.
- `cells` are cells of the light grid for illumination, and elsewhere pixels at half the working
  size.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class IlluminationSettings:
    """Thresholds for estimating a frame's gain and its map of local light."""

    # A frame whose gain is below this is black: it shows nothing to compare with the scene.
    black_gain: float = 0.06
    # An 8-bit pixel may have been clipped if any channel is at this level or above.
    clipped_levels: float = 250
    # The gain is the centre of the tightest cluster that holds this share of the frame-to-scene
    # pixel ratios. Unlike a median, it stays right when objects hide over half of the scene.
    cluster_share: float = 0.35
    # Light is estimated only from scene pixels that are brighter than this.
    min_lit_levels: float = 8
    # The gain is fixed at 1 unless this share of the picture is lit. On a dark field, as under a
    # microscope, whatever is bright is an object.
    min_lit_share: float = 0.25
    # A cell may be the scene in another light if its ratio to the scene is less rough than this.
    max_roughness_log: float = 0.03
    # A cell is reliable evidence of its light if the scene's texture there is this many times
    # rougher than the cell's ratio to the scene.
    min_texture_ratio: float = 3.0
    # Local light is estimated only if this many reliable cells depart from the overall gain.
    min_reliable_cells: int = 4
    # The radius of the median filter over the cells' gains. A median rejects objects, and leaves
    # the edge of a patch of light in place.
    median_radius_cells: int = 2
    # Light that varies over the frame by less than this counts as uniform.
    uniform_log: float = 0.06
    # Light that departs from its mean in less than this share of the frame counts as uniform.
    min_patch_share: float = 0.03
    # While a cloud shades the ground, smooth cells that change by less than this are sky.
    sky_change_log: float = 0.24
    # Sky cells are ignored unless they make up more than this share of the frame.
    min_sky_share: float = 0.06
    # A frame gets a light map if its overall gain would change the border by more than this.
    max_border_error_levels: float = 0.75
    # A patch is only a change of light if its texture correlates this well with the scene's.
    min_light_correlation: float = 0.8
    # A pair of neighbouring pixels shows texture if they differ by at least this much.
    min_texture_levels: float = 5
    # Texture is compared only over this many pixel pairs or more. Fewer can correlate by chance.
    min_texture_pairs: int = 40
    # A small patch is light only if its brightness changes by this share, because the scene's
    # texture shows through faint objects too.
    min_change_share: float = 0.15
    # A patch that covers more than this share of the frame is exempt from `min_change_share`.
    wide_patch_share: float = 0.02
    # The side of the square window in which coarse textures are correlated.
    coarse_window_pixels: int = 13
    # The scene has coarse texture where its root-mean-square contrast is above this.
    min_coarse_levels: float = 1.5


@dataclass(frozen=True)
class CameraMotionSettings:
    """Thresholds for estimating the camera's shift, and for deciding whether it is fixed."""

    # Camera motion is estimated only from this many corners or more.
    min_corners: int = 6
    # The camera is at rest if more than this share of the corners is at rest, because a camera
    # cannot move without moving them all.
    resting_share: float = 0.4
    # A corner that moved less than this is at rest.
    resting_pixels: float = 0.2
    # A shift is accepted only if more than this share of the corners agrees on it.
    min_agreeing_share: float = 0.25
    # The corners that agree on a shift must span more than this share of the picture. On bare
    # ground, all the corners may belong to one animal.
    min_span_share: float = 0.18
    # RANSAC's inlier thresholds, tried in turn: the first suits a sharp frame, and the second a
    # blurred frame.
    ransac_thresholds_pixels: tuple[float, ...] = (0.5, 3.0)
    # The pyramid depths with which corners are tracked, tried in turn. A deep pyramid reaches
    # further, but on bare ground a passing car leads it astray.
    pyramid_depths: tuple[int, ...] = (3, 0)
    # Pixel differences are capped at this when a shift is scored. A larger difference is an object.
    max_misfit_levels: float = 24
    # A shift is worth its blur and its cost if it brings the misfit below this share of the misfit
    # without it.
    max_misfit_share: float = 0.75
    # There is a consensus on a shift if more than this share of the tracked corners agrees on it.
    consensus_share: float = 0.6
    # With a consensus, this replaces `max_misfit_share`. It is more lenient, because no shift can
    # remove the misfit of a change of exposure.
    max_consensus_misfit_share: float = 0.9
    # The quick test for camera motion uses edges that rise by more than this per pixel.
    min_edge_levels: float = 4
    # The camera is not fixed if it travels more than this share of the frame's longer side.
    max_travel_share: float = 0.15
    # The camera is not fixed if less than this share of the samples shows part of the scene. Even a
    # dense crowd leaves gaps.
    min_matching_share: float = 0.4
    # A camera that has not travelled far is fixed if the samples' median difference from the scene
    # is at most this.
    matched_levels: float = 4
    # A pan is suspected if the samples together show less than this share of the scene's blocks.
    pan_seen_share: float = 0.75
    # A step of a pan moves most corners by more than this, in pixels of a motion thumbnail.
    min_pan_pixels: float = 0.1
    # Two successive steps of a pan have the same direction if their cosine is above this.
    same_direction_cosine: float = 0.7


@dataclass(frozen=True)
class SceneChangeSettings:
    """Thresholds for comparing views by their signatures, and for detecting a change of view."""

    # A block has edges if its gradient is above this share of the frame's contrast.
    min_edge_share: float = 0.04
    # A block's edges are too coarse to be noise if its quarters differ by more than this share of
    # the frame's contrast.
    coarse_edge_share: float = 0.2
    # A view needs edges in this share of its blocks to be distinguished from other views.
    min_edge_blocks_share: float = 0.3
    # Two blocks agree if the cosine between their gradients is above this.
    agreeing_cosine: float = 0.7
    # Two frames show the same view if this share of the blocks with edges agrees. Objects may hide
    # the rest.
    same_view_share: float = 0.25
    # During a pan, up to this share of the frames may agree with any given block by chance.
    chance_agreement_share: float = 0.15
    # A frame is only noise unless it keeps more than this share of its contrast when blurred. Pure
    # noise keeps a third.
    min_structure_share: float = 0.6
    # A view is in colour if its chroma varies by more than this share of its contrast.
    min_colour_share: float = 0.03
    # A colour view has switched to infrared if its colour falls below this share of what it was.
    infrared_colour_share: float = 0.15
    # A view's colour is this quantile of its chroma's deviations, which leaves objects out.
    colour_quantile: float = 0.8
    # The largest shift that counts as shake, in pixels of the signature's thumbnail.
    max_shake_pixels: float = 3.2
    # The camera is stationary if it shifts by less than this, in pixels of the signature's
    # thumbnail.
    stationary_pixels: float = 0.6
    # A stationary camera shows only moving things if at most this share of the blocks agrees from
    # one analysed frame to the next.
    moving_content_share: float = 0.8
    # A view is steady once this many analysed frames have matched it. A passing lorry never is.
    steady_matches: int = 3
    # A view's signature is the mean of about this many analysed frames, so that it follows a scene
    # that changes slowly.
    memory_matches: int = 30
    # In a file, scene changes are looked for at intervals of this many frames.
    file_step_frames: int = 10
    # In a file, a view is gone once it has been missing for this long and for `gone_frames`.
    gone_seconds: float = 10.0
    # In a file, a view is gone once it has been missing for this many frames and for
    # `gone_seconds`.
    gone_frames: int = 50
    # On a camera, scene changes are looked for at intervals of this many frames.
    live_step_frames: int = 4
    # This interval replaces `live_step_frames` while nearly all of the frame shows the scene.
    calm_step_frames: int = 64
    # A camera adopts a new view or aim once it has lasted this long. It cannot wait as long as a
    # file does, because its masks are wrong meanwhile.
    live_steady_seconds: float = 1.0
    # A camera's scene is out of date if this share of the blocks is wrong. Objects at rest are not
    # spread so evenly.
    wrong_blocks_share: float = 0.75
    # A block is wrong if more than this share of its pixels is still and differs from the scene.
    wrong_pixels_share: float = 0.04
    # A camera is off its aim if it has shifted by more than this. Compensating for a smaller shift
    # costs less than learning the scene again.
    off_aim_pixels: float = 1.5
    # A camera's new aim is steady while it varies by less than this.
    same_aim_pixels: float = 0.5
    # The number of earlier views that are remembered, in case the lens was only blocked or the
    # camera is on a tour.
    kept_views: int = 8
    # A camera remembers an earlier view for this long.
    kept_seconds: float = 600.0
    # A view is a preset of a tour once two visits to it have each lasted this many analysed frames.
    min_preset_matches: int = 2


@dataclass(frozen=True)
class NoiseSettings:
    """Parameters for measuring the noise model."""

    # The quantile of a pixel's absolute residual that represents its calm moments.
    low_quantile: float = 0.3
    # The quantile of a pixel's absolute residual that represents its noisiest moments.
    high_quantile: float = 0.85
    # The number of samples over which the noise quantiles are taken.
    samples: int = 32
    # A pixel that is visible in fewer samples than this gets the median noise of the other pixels.
    min_samples: int = 4
    # The side of the square over which each noise quantile is averaged. Quantiles of so few samples
    # are rough.
    smoothing_cells: int = 5
    # The noise planes that are assumed before a camera has given any samples. They describe a poor
    # camera on a calm day.
    initial_levels: tuple[float, ...] = (1, 4, 4, 3)
    # A camera's noise quantiles over n samples are multiplied by 1 + this / n, because a few
    # samples rarely show the worst noise.
    widening_samples: float = 2


@dataclass(frozen=True)
class CoverSettings:
    """Thresholds for the rough object mask that learning uses, and for recognising ghosts."""

    # A pixel without noise differs from the scene if it is off by more than this.
    floor_levels: float = 16
    # A pixel's usual change is multiplied by this, and added to the floor in quadrature.
    usual_ratio: float = 3.0
    # An object covers a pixel if more than this share of its neighbourhood differs from the scene.
    agreeing_share: float = 0.5
    # The side of a pixel's neighbourhood, as a share of the frame's side.
    smoothing_share: float = 0.018
    # The side of the square by which the rough mask is dilated, as a share of the frame's side.
    margin_share: float = 0.035
    # A patch is a ghost if its outline has lost this many times the contrast that it has gained.
    # The values are for a likely ghost and for a plain ghost.
    ghost_ratios: tuple[float, float] = (2.0, 3.0)
    # A ghost's outline must lose this much more contrast, times the square root of its length, to
    # rule out chance. The values are for a likely ghost and for a plain ghost.
    ghost_chance_logs: tuple[float, float] = (0.2, 0.5)


@dataclass(frozen=True)
class InitialisationSettings:
    """Thresholds for estimating the empty scene from a recording's samples."""

    # A sample can be the reference for the scene's light if it has this share of the bright
    # samples' contrast. Dim samples are then brightened, and bright samples are never clipped.
    bright_share: float = 0.93
    # The samples are aligned a second time if more than this share has a shift or local light.
    realign_share: float = 1 / 8
    # A sample with a gain above this may have clipped a part of the scene that other samples show.
    clipping_gain: float = 1.05
    # The scene is only a guess where less than this share of the samples shows it.
    min_seen_share: float = 0.1


@dataclass(frozen=True)
class ModeSettings:
    """Parameters for fitting a scene's modes, and for finding a frame's weights of them."""

    # The number of probes: the scattered pixels from which a frame's mode weights are found.
    probe_pixels: int = 3000
    # The Cauchy scale δ for each step of the reweighted least squares that finds mode weights.
    delta_schedule_levels: tuple[float, ...] = (60, 30, 15, 8)
    # The ridge penalty on mode weights: a weight of 1 costs as much as one pixel with this error.
    prior_levels: float = 12
    # The numbers of modes that are tried.
    candidate_counts: tuple[int, ...] = (1, 2, 4, 8, 16, 24)
    # The number of modes is at most this times the number of samples.
    max_modes_per_sample: float = 0.4
    # No modes are fitted to fewer samples than this.
    min_samples: int = 16
    # No modes are fitted if objects cover more than this share of the samples' pixels, because the
    # objects would bias the weights.
    max_covered_share: float = 0.2
    # The sensor noise that mode fitting assumes. Residuals up to this are not a change of scene.
    noise_levels: float = 3
    # Skip mode fitting when the scene is static: the mean Cauchy loss of the residuals, less
    # `noise_levels`, is below this.
    min_scene_change: float = 0.018
    # To choose the number of modes, the samples are cut into runs of this length, and every fourth
    # run is held out.
    held_out_run_samples: int = 2
    # The Cauchy scale δ of the loss by which modes are scored.
    loss_delta_levels: float = 16
    # Modes must lower the held-out loss by this share. A masked pixel counts as predicted by the
    # modes if they leave less than this share of its change.
    min_improvement_share: float = 0.5
    # Modes must lower the held-out loss by this amount. A codec's patterns and a slow drift do not,
    # and masks need no help with those.
    min_improvement: float = 0.025
    # The fewest modes are kept whose held-out loss is at most this times the best loss, plus
    # `loss_tolerance`.
    loss_tolerance_ratio: float = 1.1
    # The absolute part of the tolerance on the best held-out loss.
    loss_tolerance: float = 0.001
    # The quick trial for modes cuts the samples into this many runs. The runs are long, so that
    # only a change that recurs can be predicted.
    trial_runs: int = 8
    # The quick trial fits at most this many modes.
    max_trial_modes: int = 16
    # The quick trial passes if its modes lower the held-out loss by more than this share.
    min_trial_improvement_share: float = 0.25
    # The scene is visible where a frame's coarse texture correlates this well with the scene's.
    visible_correlation: float = 0.6
    # The scene is replaced where a frame's coarse texture correlates less than this with the
    # scene's.
    replaced_correlation: float = 0.3
    # An object fills a view or a region if it has replaced more than this share of the texture
    # there.
    filled_share: float = 0.25
    # The side of the square by which objects are dilated before they are left out of the modes.
    margin_pixels: int = 7
    # A pixel is often hidden if objects cover it in more than this share of the samples.
    often_hidden_share: float = 0.15
    # A masked pixel may be a change of the scene only if it becomes masked this many times.
    min_visits: int = 4
    # A masked pixel may be a change of the scene only if it stays masked for at most this many
    # samples on average.
    max_visit_samples: float = 4
    # The Cauchy scale δ with which modes are fitted. It is wide, because objects are already left
    # out.
    fit_delta_levels: float = 16
    # The relative tolerance at which HQ-ADMM stops fitting modes.
    fit_tolerance: float = 0.003
    # The most iterations of HQ-ADMM in a fit of modes.
    max_iterations: int = 20


@dataclass(frozen=True)
class LearningSettings:
    """Parameters for learning a camera's background from its past frames."""

    # The gap between a camera's samples, as a share of the view's age. The samples then reach back
    # over most of that age.
    spacing_share: float = 1 / 12
    # The longest gap between samples. It is not a round number, so that samples do not keep time
    # with a flashing lamp.
    max_gap_seconds: float = 1.37
    # The gap between samples while the scene is empty and frames are skipped as unchanged. There is
    # little to learn then.
    quiet_gap_seconds: float = 7.3
    # Each pixel of the scene is the mean of about this many of the latest samples that showed it.
    memory_samples: int = 16
    # A sample's difference from the scene is capped at this before it is averaged in. A larger
    # difference is a part of an object that the mask missed.
    max_difference_levels: float = 12
    # Each update of the scene takes on this share of the latest sample's light. The scene then
    # follows dusk, even behind objects, but hardly responds to a cloud.
    relight_share: float = 0.1
    # The noise is measured again once this share of the samples is new.
    new_share: float = 0.08
    # With fewer samples than this, all pixels share one usual change, because leaves cannot yet be
    # distinguished from someone who walks by.
    min_per_pixel_samples: int = 8
    # The cap on the usual change that all pixels share at first. More would be a crowd, not noise.
    max_shared_change_levels: float = 6
    # A masked pixel is an object if more than this share of its neighbourhood differs from the
    # scene.
    agreeing_share: float = 0.4
    # A faint patch of the mask is an object if it is this wide. A glint is narrower.
    min_faint_object_cells: int = 5
    # Solid objects are looked for in squares with this share of the frame's side. They are left out
    # of learning whatever the usual change is.
    solid_side_share: float = 0.1
    # A square holds a solid object if more than this share of its pixels differs from the scene.
    # Leaves and waves have gaps.
    solid_share: float = 0.75
    # A pixel counts towards a solid object if it differs from the scene by more than this.
    solid_levels: float = 24
    # Learning takes two steps per frame while a view is younger than this and its masks are not
    # empty.
    young_frames: int = 25
    # Learning takes two steps per frame if frames are this far apart, because most are then
    # samples.
    slow_seconds: float = 0.5
    # A camera's modes are fitted to this many of the latest samples.
    mode_samples: int = 48
    # A camera's modes are fitted again each time that this many samples are new.
    new_mode_samples: int = 6
    # U and V are first refitted after this many frames.
    first_refit_frames: int = 100
    # The interval between later refits of U and V. It is long, because a refit takes as long as
    # several frames.
    refit_frames: int = 500


@dataclass(frozen=True)
class RestSettings:
    """Thresholds for clearing ghosts from the scene, and for adding objects at rest to it."""

    # A pixel without noise is still while it stays within this of its earlier value.
    max_still_levels: float = 10
    # Stillness is timed in beats of this length. A frame counts as at most one beat, because a slow
    # camera gives less evidence.
    beat_seconds: float = 0.04
    # A patch is examined once it has been still for this long.
    settled_beats: float = 3
    # The scene is fully trusted at a pixel where it has been seen for this long.
    trusted_beats: float = 400
    # How long a ghost must be still before it is cleared, as (where the scene was never seen, where
    # it is fully trusted). The pairs are for a likely ghost and for a plain ghost.
    ghost_beats: tuple[tuple[float, float], ...] = ((25, 250), (3, 15))
    # A ghost must make up more than this share of the covered region that it lies in, because a
    # part of an object can have any outline. The values are for a likely ghost and for a plain
    # ghost.
    min_ghost_shares: tuple[float, float] = (0.1, 0.25)
    # Where the scene is not fully trusted, a patch may be a ghost once it has been still for this
    # many times as long as the scene was seen there.
    outlasting_ratio: float = 2.0
    # A patch that outlasts the scene is a ghost if its outline has lost more than this times the
    # contrast that it has gained.
    outlasting_contrast_ratio: float = 0.7
    # This share of a ghost's outline must border on the scene, and not on something that moves.
    min_open_outline_share: float = 0.3
    # A ghost's outline must lose more than this contrast per pixel. Less could be noise.
    min_lost_contrast_log: float = 0.04
    # Ghosts are not looked for once this share of the frame is covered, because the frame then
    # shows another view.
    max_covered_share: float = 0.75
    # A whole patch joins the scene once this share of it has rested for long enough. The same share
    # decides whether a rested object has left, or has been replaced.
    rested_share: float = 0.5
    # A patch is faint if it differs from the scene by less than this share of the scene's
    # brightness.
    faint_share: float = 0.1
    # A faint patch joins the scene after this share of the `--rest` time, because it is more likely
    # to be sun or shade than an object.
    faint_rest_share: float = 1 / 12
    # In a file, a rested object is known to be present while this share of it is visible.
    min_visible_share: float = 0.8
    # The most rested objects in one segment of a file. Each adds an image to the model.
    max_rested_objects: int = 64


LIGHT = IlluminationSettings()
CAMERA = CameraMotionSettings()
SCENE_CHANGE = SceneChangeSettings()
NOISE = NoiseSettings()
COVER = CoverSettings()
INIT = InitialisationSettings()
MODES = ModeSettings()
LEARNING = LearningSettings()
REST = RestSettings()
