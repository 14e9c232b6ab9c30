"""The records that the beat detector's decision stage keeps between blocks.

Indexes, positions and intervals are counted in points of the 125 Hz grid.
"""

import numpy as np

PEAKS = 32  # The size of the ring of recent peaks. At one per refractory period, no rule looks further back.
SHAPE = 32  # Grid points in a beat's shape: a quarter of a second, centred on the fiducial point.
ODD_SHAPES = 3  # How many recent beats that were unlike the template are remembered.
TRAIN = 10  # The most peaks in a train, which is a run of faint peaks that together show a rhythm.

# A peak of the integrated signal. All but the first three fields are set only if it is worth measuring.
PEAK = np.dtype(
    [
        ("index", np.int64),
        ("height", np.float64),  # The square root of its energy, so proportional to the ECG's amplitude.
        ("eligible", np.bool_),  # Whether the peak may yet be accepted as a beat.
        ("prominence", np.float64),  # Height divided by that of the quiet parts of the surrounding second.
        ("slope", np.float64),
        ("swing", np.float64),  # From the lowest to the highest of the unfiltered signal around it.
        ("sharpness", np.float64),  # Slope over amplitude: high for a QRS complex, low for a P or T wave.
        ("balance", np.float64),  # From -1 for a wholly downward complex to 1 for a wholly upward one.
        ("position", np.float64),  # The fiducial point, which gives the beat its time.
        ("correlation", np.float64),  # How well it matches the template, the running average beat shape.
    ],
    align=True,
)

STATE = np.dtype(
    [
        # The block that is being scanned.
        ("start", np.int64),  # The grid point in the buffer's first column.
        ("found", np.int64),  # How many beats this block has given so far.
        # The scan for peaks.
        ("scanned", np.int64),
        ("top_index", np.int64),
        ("top_energy", np.float64),
        ("peaks_seen", np.int64),
        ("search_at", np.int64),  # The grid point at which the next beat is overdue and search-back runs.
        # Running averages.
        ("signal_level", np.float64),
        ("noise_level", np.float64),
        ("interval", np.float64),
        ("sqi", np.float64),  # The signal quality index: the mean quality of the beats.
        ("sharpness", np.float64),
        ("t_swing", np.float64),  # The swing of the usual beats' T waves.
        ("balance", np.float64),
        ("polarity", np.float64),  # The sign of the lobe that carries the fiducial point.
        ("template", np.float64, SHAPE),
        ("usual_beats", np.int64),  # How many beats have matched the template since it was learnt.
        # The last beat.
        ("last_index", np.int64),
        ("last_position", np.float64),
        ("last_slope", np.float64),
        ("last_swing", np.float64),  # Infinite if the beat was unlike the template.
        # The last beats that were unlike the template.
        ("odd_shapes", np.float64, (ODD_SHAPES, SHAPE)),
        ("odd_seen", np.int64),
        # Working space.
        ("train", np.int64, TRAIN),  # The serial numbers of a train's peaks, newest first.
        ("train_shape", np.float64, SHAPE),  # The sum of their shapes.
        ("this_shape", np.float64, SHAPE),
        ("other_shape", np.float64, SHAPE),
    ],
    align=True,
)
