"""The decision stage's state between blocks. Indexes, positions and intervals count grid points."""

import numpy as np

PEAKS = 32  # At one in each refractory period, more than any rule looks back on.
SHAPE = 32  # A quarter of a second, centred on the fiducial point.
ODD_SHAPES = 3
TRAIN = 10  # The most peaks that are asked to show a faint rhythm.

# A peak of the integrated signal. All but the first three fields are set only if it is worth measuring.
PEAK = np.dtype(
    [
        ("index", np.int64),
        ("height", np.float64),  # The root of its energy, so in proportion to the ECG's amplitude.
        ("eligible", np.bool_),  # It may yet turn out to be a beat.
        ("prominence", np.float64),  # Its height over that of the quiet parts of the second around it.
        ("slope", np.float64),
        ("sharpness", np.float64),  # Slope over amplitude: high for a QRS complex, low for a P or T wave.
        ("balance", np.float64),  # From -1, all downward, to 1, all upward.
        ("position", np.float64),  # The fiducial point.
        ("correlation", np.float64),  # Its correlation with the template.
    ],
    align=True,
)

STATE = np.dtype(
    [
        # The block in hand.
        ("start", np.int64),  # The grid point in the buffer's first column.
        ("found", np.int64),  # Beats reported from it.
        # The scan for peaks.
        ("scanned", np.int64),
        ("top_index", np.int64),
        ("top_energy", np.float64),
        ("peaks_seen", np.int64),
        ("search_at", np.int64),  # When a beat is overdue.
        # Running averages.
        ("signal_level", np.float64),
        ("noise_level", np.float64),
        ("interval", np.float64),
        ("sqi", np.float64),  # The signal quality index: the mean quality of the beats.
        ("sharpness", np.float64),
        ("balance", np.float64),
        ("polarity", np.float64),  # The sign of the lobe that carries the fiducial point.
        ("template", np.float64, SHAPE),
        ("usual_beats", np.int64),  # Beats of the template's shape since it was learnt.
        # The last beat.
        ("last_index", np.int64),
        ("last_position", np.float64),
        ("last_slope", np.float64),
        # The last beats that were unlike the template.
        ("odd_shapes", np.float64, (ODD_SHAPES, SHAPE)),
        ("odd_seen", np.int64),
        # Working space.
        ("train", np.int64, TRAIN),  # The numbers of a faint rhythm's peaks, from the newest back.
        ("train_shape", np.float64, SHAPE),  # The sum of their shapes.
        ("this_shape", np.float64, SHAPE),
        ("other_shape", np.float64, SHAPE),
    ],
    align=True,
)
