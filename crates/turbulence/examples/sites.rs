//! Prints the seeing and the isoplanatic angle of each published site.

use altomo_turbulence::{SITES, strength};

fn main() {
    let arcsec = |angle: f64| angle.to_degrees() * 3600.0;
    for site in SITES {
        let seeing = arcsec(strength::seeing_from_r0(site.r0));
        let angle = arcsec(site.profile().isoplanatic_angle(site.r0));
        println!("{:<13} seeing {seeing:.2}\", isoplanatic angle {angle:.2}\"  {}", site.name, site.credit);
    }
}
