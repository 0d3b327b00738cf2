//! Long-exposure images, for people.

use altomo_report::{Axis, Chart, Figure, Heatmap, Page, Series, significant};
use altomo_system::System;

use super::summary::{Column, column, numbers};
use crate::Images;
use crate::commands::budget::Picture;

/// Cells across a picture, at most.
const CELLS: usize = 193;
/// Powers of ten that a picture's colours span below the seeing's peak.
const DEPTH: f64 = 1.3;

impl Picture {
    fn across(&self) -> usize {
        self.pixels.len().isqrt()
    }

    /// The pixel so far from the star.
    fn at(&self, [x, y]: [isize; 2]) -> f64 {
        let across = self.across() as isize;
        self.pixels[((y + across / 2) * across + x + across / 2) as usize]
    }

    /// Cells of `step` pixels, so many on each side of the star. Each has its brightest, so that the core shows.
    fn cells(&self, reach: isize, step: isize) -> Vec<f64> {
        let square = |reach: isize| (-reach..=reach).flat_map(move |y| (-reach..=reach).map(move |x| [x, y]));
        let cell = |[x, y]: [isize; 2]| {
            square(step / 2).map(|[u, v]| self.at([x * step + u, y * step + v])).fold(1e-30, f64::max)
        };
        square(reach).map(|offset| cell(offset).log10()).collect()
    }

    /// The mean around each circle, from one pixel out.
    fn profile(&self, pixel_mas: f64) -> impl Iterator<Item = [f64; 2]> {
        let mut rings = vec![[0.0; 2]; self.across() / 2];
        for (index, pixel) in self.pixels.iter().enumerate() {
            let [x, y] = [index % self.across(), index / self.across()]
                .map(|own| own.abs_diff(self.across() / 2) as f64);
            if let Some([sum, count]) = rings.get_mut(x.hypot(y).round() as usize) {
                *sum += pixel;
                *count += 1.0;
            }
        }
        rings
            .into_iter()
            .enumerate()
            .skip(1)
            .map(move |(ring, [sum, count])| [ring as f64 * pixel_mas, sum / count])
    }
}

impl Images {
    /// A row for each direction at each wavelength.
    pub(super) fn table(&self, system: &System) -> [Column; 6] {
        let directions = &system.file().science.directions_arcsec;
        let along =
            |axis: usize| directions.iter().flat_map(move |own| vec![own[axis]; self.wavelengths_nm.len()]);
        let energy = format!("Energy in a {} mas square", self.ensquared_mas);
        [
            numbers("x (arcsec)", along(0), 1),
            numbers("y (arcsec)", along(1), 1),
            column("Wavelength (nm)", self.wavelengths_nm.repeat(directions.len())),
            numbers(&format!("PSF {}", system.strehl_label()), self.psf_strehl.concat(), 3),
            numbers("FWHM (mas)", self.fwhm_mas.concat(), 1),
            numbers(&energy, self.ensquared_energy.concat(), 3),
        ]
    }

    pub(super) fn illustrate(&self, system: &System, includes_tilt: bool, page: Page) -> Page {
        let (direction, [seeing, corrected]) = &self.shown;
        // A picture reaches one seeing FWHM from the star.
        let wanted = ((seeing.fwhm_mas / self.pixel_mas) as usize).clamp(16, seeing.across() * 3 / 8);
        let step = (2 * wanted).div_ceil(CELLS) as isize | 1;
        let reach = wanted as isize / step;
        let edges =
            || (-reach..=reach + 1).map(|cell| (cell as f64 - 0.5) * step as f64 * self.pixel_mas / 1e3);
        let [faint, bright] = [seeing, corrected].map(|picture| picture.at([0; 2]).max(1e-30).log10());
        let map = |title: String, picture: &Picture| {
            let [x, y] = ["x (arcsec)", "y (arcsec)"].map(Axis::new);
            let label = "log₁₀ of intensity / perfect peak";
            Heatmap::grid(title, x, y, edges(), edges(), picture.cells(reach, step), label)
                .limits(faint - DEPTH, bright.max(faint))
                .equal_aspect()
        };
        let [before, after] = [seeing, corrected].map(|picture| significant(picture.fwhm_mas, 3));
        let profiles = Chart::new(
            "Around the star",
            Axis::new("Distance (mas)").log(),
            Axis::new("Intensity over the perfect peak").log(),
        )
        .series(Series::line("Corrected", corrected.profile(self.pixel_mas)))
        .series(Series::line("Seeing", seeing.profile(self.pixel_mas)).dashed());
        let [x, y] = system.file().science.directions_arcsec[*direction];
        let tilt = if includes_tilt { "with" } else { "without" };
        let wavelength = self.wavelengths_nm[0];
        let caption = format!("At {wavelength} nm, towards ({x:.1}″, {y:.1}″), {tilt} tip-tilt.");
        let strehl = format!("{} {:.2}", system.strehl_label(), self.psf_strehl[*direction][0]);
        let corrected = map(format!("Corrected: {after} mas, {strehl} at {wavelength} nm"), corrected);
        let seeing = map(format!("Uncorrected: {before} mas"), seeing);
        let of_profiles = "The azimuthal mean, relative to the peak of a diffraction-limited image.";
        page.section("The image")
            .figure(Figure::new("psf", corrected, caption))
            .figure(Figure::new("seeing", seeing, "The same star, in the same colours."))
            .figure(Figure::new("psf-profile", profiles, of_profiles))
    }
}
