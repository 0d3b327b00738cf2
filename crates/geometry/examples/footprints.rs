//! Prints where a laser star's beam crosses three layers above an 8 m telescope.

use altomo_geometry::{ARCSEC, Pupil, Sensor, Source};

fn main() {
    let sensor = Sensor::slopes(Pupil { diameter: 8.0, obscuration: 0.14 }, 16);
    let star = Source { direction: [30.0 * ARCSEC, 0.0], altitude: 90e3 };
    println!("{} slopes a frame", sensor.values());
    for height in [0.0, 5e3, 15e3] {
        if let Some(footprint) = star.footprint(height) {
            println!(
                "{height:>6} m: {:.2} m wide, {:.2} m off axis",
                8.0 * footprint.scale,
                footprint.centre[0]
            );
        }
    }
}
