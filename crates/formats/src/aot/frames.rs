//! The slopes of several sensors, read as one array of frames.

use std::io;

use crate::Result;
use crate::array::{ArrayReader, Locator, StoredArray, Values};

struct JoinedSensors {
    /// Each sensor's slopes, with the stored index of each valid subaperture, row by row.
    sensors: Vec<(ArrayReader, Vec<usize>)>,
    /// The last frame that was read, assembled.
    frame: Vec<f64>,
    frames_passed: usize,
    scratch: Vec<f64>,
}

/// Joins arrays of `[frames, 2, subapertures]` into one of `[frames, values]`, with subapertures row by row.
pub(super) fn join(locator: &Locator, sensors: Vec<(ArrayReader, Vec<usize>)>) -> Result<ArrayReader> {
    // An external image is opened anew each time, and may have been rewritten since it was checked.
    if sensors.iter().any(|(reader, indices)| !reader.shape().ends_with(&[2, indices.len()])) {
        return Err(locator.fault("an image changed while it was being read; try again"));
    }
    let width = sensors.iter().map(|(_, indices)| 2 * indices.len()).sum();
    let shape = vec![sensors[0].0.shape()[0], width];
    let values = JoinedSensors { sensors, frame: vec![0.0; width], frames_passed: 0, scratch: Vec::new() };
    ArrayReader::new(locator, StoredArray::new(shape, values))
}

impl JoinedSensors {
    fn load(&mut self, frame: usize) -> Result<()> {
        let mut slots = self.frame.iter_mut();
        for (reader, indices) in &mut self.sensors {
            self.scratch.resize(2 * indices.len(), 0.0);
            reader.skip((frame - self.frames_passed) * self.scratch.len())?;
            reader.read(&mut self.scratch)?;
            for axis in self.scratch.chunks(indices.len()) {
                indices.iter().zip(&mut slots).for_each(|(&index, slot)| *slot = axis[index]);
            }
        }
        self.frames_passed = frame + 1;
        Ok(())
    }
}

impl Values for JoinedSensors {
    fn read_at(&mut self, index: usize, out: &mut [f64]) -> io::Result<()> {
        let width = self.frame.len();
        let mut done = 0;
        while done < out.len() {
            let frame = (index + done) / width;
            let within = (index + done) % width;
            if frame >= self.frames_passed {
                self.load(frame).map_err(io::Error::other)?;
            }
            let count = (width - within).min(out.len() - done);
            out[done..done + count].copy_from_slice(&self.frame[within..within + count]);
            done += count;
        }
        Ok(())
    }
}
