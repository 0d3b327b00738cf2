//! What screening can find wrong with a frame, or with a whole sensor.

/// Why one sensor's frame cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Defect {
    /// The mirror's commands during the frame are not recorded, or are not finite.
    Unpaired,
    /// The sensor gave nothing, or lost most of its spots.
    Dropped,
    /// The frame repeats an earlier one.
    Repeated,
    /// The frame's rms is several times that of the frames around it.
    Outlier,
    /// The frame holds only noise.
    Dark,
}

/// What is wrong with a whole sensor.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum SensorFault {
    /// All of the sensor's values are constant or missing.
    Dead,
    /// Too many of the sensor's frames are corrupted: their commonest defect, and their fraction of all.
    Corrupted(Defect, f64),
    /// The sensor gives the same values as that of this other star. Either may be the copy.
    Duplicate(usize),
    /// The sensor is this many frames behind the others; negative if it is ahead.
    Late(isize),
    /// The sensor's sign changes during the record.
    ChangesSign,
    /// The sensor's gain changes by this factor during the record.
    ChangesGain(f64),
    /// The sensor correlates with the others much less than they do with each other.
    Disagrees,
}

/// A sensor and what is wrong with it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FaultySensor {
    /// The sensor's star, counted from 0.
    pub star: usize,
    /// What is wrong.
    pub fault: SensorFault,
}
