//! The part of a mirror's influence functions that its description lacks, reconstructed from an interaction matrix.
//!
//! A mirror is one thin layer at a known height. So the minimum-variance estimate of that layer, from
//! what the sensors saw of a command, is the command's shape, whatever the layout of the actuators.

use altomo_geometry::{Kind, Probe};
use altomo_numerics::dense::{self, stepwise};
use altomo_numerics::{Context, Matrix, Result};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Layering, Reconstructor, System};
use altomo_turbulence::{Profile, VonKarman};

/// The noise of a calibration, over the slopes of the layer. The finest shapes then shrink by about a percent.
const NOISE: f64 = 0.03;

/// The telescope under one layer at a mirror's height, with the noise of a calibration.
///
/// A coarser sensor averages over more of the pupil, and so is trusted more.
pub(crate) fn as_layer(system: &System, height: f64) -> System {
    let finest = system.finest();
    // A mirror's shapes are local, so larger scales would only spread them where no sensor looks.
    let turbulence = VonKarman { r0: 1.0, outer_scale: finest.pupil().diameter };
    let slope = turbulence.structure(finest.pitch()).sqrt() / finest.pitch();
    let noise = |Probe { sensor, .. }: &Probe| {
        let unit = if sensor.kind() == Kind::Wavefront { finest.pitch() } else { 1.0 };
        NOISE * slope * unit * sensor.mask().across() as f64 / finest.mask().across() as f64
    };
    System {
        noise: system.guides.iter().map(noise).collect(),
        turbulence,
        profile: Profile::new(&[height], &[1.0]).expect("a mirror's height is valid"),
        mirrors: vec![],
        ..system.clone()
    }
    .with_even_noise()
}

/// A mirror's columns in units of the calibration noise of its `layer`, without the blind modes.
pub(crate) fn whitened(layer: &System, mut columns: Matrix) -> Matrix {
    layer.whiten(columns.as_mut());
    columns
}

pub(crate) struct Remainder {
    layer: System,
    /// `(C_yy + N)⁻¹` times what the sensors saw of each command.
    sources: Matrix,
}

impl Remainder {
    pub fn new(layer: System, seen: Matrix, context: Context) -> Result<Self> {
        let sources = Reconstructor::new(&layer, context.quiet())?.solved(seen, context)?;
        Ok(Self { layer, sources })
    }

    /// The part of what the sensors saw of each command that no shape explains, in units of the noise.
    pub fn unexplained(&self) -> Matrix {
        let mut unexplained = self.sources.clone();
        for (star, rows) in altomo_tomography::ranges(&self.layer.guides).into_iter().enumerate() {
            dense::scale(unexplained.get_mut(rows, ..), self.layer.noise_operator().level(star));
        }
        unexplained
    }

    /// What each command adds to the probes' values, without their blind modes, with the mirror now at `height`.
    pub fn seen_by(&self, probes: &[Probe], height: f64, context: Context) -> Result<Matrix> {
        let layers = self.layer.profile.layers();
        // Pointing elsewhere changes a mirror's height and the stars' slopes, but only the footprints matter.
        let ratio = if height > 0.0 { height / layers[0].height } else { 1.0 };
        let mut probes = probes.to_vec();
        for Probe { source, .. } in &mut probes {
            source.direction = source.direction.map(|slope| slope * ratio);
            source.altitude /= ratio;
        }
        let covariance = Covariance::new(&self.layer, Layering::Continuous);
        let cross = covariance.between(&probes, &self.layer.guides, layers, context)?;
        stepwise::product(cross.as_ref(), self.sources.as_ref(), context)
    }
}
