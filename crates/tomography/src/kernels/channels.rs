//! The spectra of frames from sensors with one grid size, and their product with a matrix at each frequency.

use altomo_geometry::Sensor;
use altomo_numerics::{ComplexLanes, Fft2, Frequencies, Pool, fast_length, hermitian, vectorised};
use rayon::prelude::*;

use crate::{System, ranges};

/// Chunks of frequencies that one thread takes at a time.
pub(super) const BATCH: usize = 64;

/// One image in a frame: a sensor's wavefront, or its x or y slopes.
pub(super) struct Channel<'a> {
    /// The guide star's index in the system.
    pub guide: usize,
    /// Which of the sensor's channels this is.
    pub index: usize,
    sensor: &'a Sensor,
    start: usize,
}

/// The channels of some guides with equally many samples across.
pub(super) struct Channels<'a> {
    pub channels: Vec<Channel<'a>>,
    pub plan: Fft2,
    spectra: Pool<Vec<ComplexLanes>>,
}

impl<'a> Channels<'a> {
    /// `padding` is the share of a side that is added in zeros. At one, no separation wraps round.
    pub fn new(system: &'a System, guides: &[usize], padding: f64) -> Self {
        let ranges = ranges(&system.guides);
        let of_guide = |&guide: &usize| {
            let sensor = &system.guides[guide].sensor;
            let starts = ranges[guide].clone().step_by(sensor.mask().cells().len().max(1));
            starts.enumerate().map(move |(index, start)| Channel { guide, index, sensor, start })
        };
        let across = system.guides[guides[0]].sensor.mask().across();
        let plan = Fft2::new([fast_length(across + (padding * (across - 1) as f64).ceil() as usize); 2]);
        Self { channels: guides.iter().flat_map(of_guide).collect(), plan, spectra: Pool::default() }
    }

    pub fn count(&self) -> usize {
        self.channels.len()
    }

    pub fn layout(&self) -> Frequencies {
        self.plan.frequencies()
    }

    /// Zeros for a Hermitian matrix among the channels at each frequency, chunk after chunk.
    pub fn empty_field(&self) -> Vec<ComplexLanes> {
        vec![ComplexLanes::ZERO; self.layout().chunks() * hermitian::entries(self.count())]
    }

    fn with_spectra<R>(&self, work: impl FnOnce(&mut Vec<ComplexLanes>) -> R) -> R {
        self.spectra.with(|| vec![ComplexLanes::ZERO; self.layout().chunks() * self.count()], work)
    }

    /// Runs `work` on the spectra of a frame's channels.
    pub fn transformed<R>(&self, frame: &[f64], work: impl FnOnce(Spectra) -> R) -> R {
        let chunks = self.layout().chunks();
        self.with_spectra(|spectra| {
            spectra.par_chunks_mut(chunks).zip(&self.channels).for_each(|(spectrum, channel)| {
                let mask = channel.sensor.mask();
                mask.transform(spectrum, &self.plan, &frame[channel.start..][..mask.cells().len()]);
            });
            work(Spectra { values: spectra, chunks })
        })
    }

    /// Multiplies spectra by a field of matrices, and overwrites these channels' part of `frame`.
    pub fn filter(&self, frame: &mut [f64], field: &[ComplexLanes], spectra: Spectra) {
        let count = self.count();
        let entries = hermitian::entries(count);
        self.with_spectra(|products| {
            spectra.for_each_chunk(
                products,
                #[inline(always)]
                |out, chunk, vector| hermitian::apply(out, &field[chunk * entries..][..entries], vector),
            );
            let parts = self.parts(frame).into_par_iter().zip(&self.channels);
            parts.enumerate().for_each(|(index, (values, channel))| {
                channel.sensor.mask().transform_back(values, &self.plan, &products[index..], count);
            });
        });
    }

    fn parts<'frame>(&self, mut frame: &'frame mut [f64]) -> Vec<&'frame mut [f64]> {
        let mut consumed = 0;
        let part = |channel: &Channel| {
            let skipped = channel.start - consumed;
            let length = channel.sensor.mask().cells().len();
            consumed += skipped + length;
            &mut frame.split_off_mut(..skipped + length).expect("the frame holds every channel")[skipped..]
        };
        self.channels.iter().map(part).collect()
    }
}

/// The spectra of one frame, channel after channel.
#[derive(Clone, Copy)]
pub(super) struct Spectra<'a> {
    values: &'a [ComplexLanes],
    chunks: usize,
}

impl Spectra<'_> {
    /// Overwrites `vector` with every channel's value at a chunk of frequencies.
    #[inline(always)]
    pub fn read(&self, vector: &mut [ComplexLanes], chunk: usize) {
        for (channel, out) in vector.iter_mut().enumerate() {
            *out = self.values[channel * self.chunks + chunk];
        }
    }

    /// Runs `work(part, chunk, every channel's value)` on each chunk's equal part of `out`, in parallel.
    pub fn for_each_chunk(
        &self,
        out: &mut [ComplexLanes],
        work: impl Fn(&mut [ComplexLanes], usize, &[ComplexLanes]) + Sync,
    ) {
        let length = out.len() / self.chunks;
        out.par_chunks_mut(BATCH * length).enumerate().for_each(|(batch, parts)| {
            let mut vector = vec![ComplexLanes::ZERO; self.values.len() / self.chunks];
            vectorised(
                #[inline(always)]
                || {
                    for (chunk, part) in (batch * BATCH..).zip(parts.chunks_exact_mut(length)) {
                        self.read(&mut vector, chunk);
                        work(part, chunk, &vector);
                    }
                },
            );
        });
    }
}
