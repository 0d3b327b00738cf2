//! The long-exposure images.

use altomo_eval::{Camera, Exposure, Image, nearest_to_centre};
use altomo_formats::array::Keyword;
use altomo_system::units::{MILLIARCSEC, NANOMETRE};
use altomo_system::{Result, option, require};
use schemars::JsonSchema;
use serde::Serialize;

use super::case::Case;
use crate::workspace::Workspace;

const ENSQUARED_MAS: f64 = 100.0;
const EXTRA_EXPONENT: f64 = -2.0;

/// The figures of the long-exposure images: for each direction, at each wavelength.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Images {
    /// The images' wavelengths.
    pub wavelengths_nm: Vec<f64>,
    /// The Strehl ratio: the image's peak over the diffraction-limited peak.
    pub psf_strehl: Vec<Vec<f64>>,
    /// The full width at half maximum.
    pub fwhm_mas: Vec<Vec<f64>>,
    /// The share of the light in a square of `ensquared_mas`.
    pub ensquared_energy: Vec<Vec<f64>>,
    /// The side of the square of `ensquared_energy`.
    pub ensquared_mas: f64,
    /// The share of the light in the whole of an image of the array `psf`, whose pixels sum to one.
    pub field_energy: Vec<Vec<f64>>,
    /// The side of a pixel of the array `psf`.
    pub pixel_mas: f64,
    /// The direction nearest the axis, and its images at the first wavelength, without and with the correction.
    #[serde(skip)]
    pub(crate) shown: (usize, [Picture; 2]),
}

/// An image's pixels, row by row, as shares of the peak with no error.
#[derive(Clone, Debug, Default)]
pub(crate) struct Picture {
    pub pixels: Vec<f64>,
    pub fwhm_mas: f64,
}

impl Picture {
    fn new(image: &Image) -> Self {
        let pixels = image.pixels();
        let scale = image.strehl() / pixels.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        Self {
            pixels: pixels.into_iter().map(|pixel| pixel * scale).collect(),
            fwhm_mas: image.fwhm() / MILLIARCSEC,
        }
    }
}

impl Images {
    /// Also writes the array `psf`. There are none without `exposures`.
    pub(super) fn new(
        case: &Case,
        exposures: &[Exposure],
        workspace: &mut Workspace,
    ) -> Result<Option<Self>> {
        let science = &case.real.file().science;
        let Some(central) = nearest_to_centre(&science.directions_arcsec).filter(|_| !exposures.is_empty())
        else {
            return Ok(None);
        };
        let wavelengths = case.wavelengths();
        let truth = case.budget.truth();
        let points = &truth.targets[0].sensor;
        let bare = Camera::new(points, truth.turbulence, &wavelengths);
        if science.jitter_mas.is_some_and(|stated| stated > 0.0) && !case.real.includes_tilt() {
            workspace.warnings.push("the images leave out science.jitter_mas with the rest of the tip-tilt, which these errors do not count");
        }
        let extra = science.extra_error_nm.unwrap_or(0.0) * NANOMETRE;
        let exponent = science.extra_error_exponent.unwrap_or(EXTRA_EXPONENT);
        let camera = bare.clone().with_extra_error(extra, exponent).with_jitter(case.real.jitter());
        require(!camera.is_cramped(), || {
            option("psf").then(" cannot hold the halo in images of one pixel scale; ask for wavelengths that are nearer each other, or longer, or for less jitter")
        })?;
        workspace.context.reserve("the images", 12.0 * (camera.across() as f64).powi(2))?;
        let seeing = bare.image(&Exposure::uncorrected(points, &wavelengths[..1], truth.turbulence), 0);
        let mut images = Self {
            wavelengths_nm: case.options.wavelengths_nm(case.real),
            psf_strehl: vec![vec![]; exposures.len()],
            fwhm_mas: vec![vec![]; exposures.len()],
            ensquared_energy: vec![vec![]; exposures.len()],
            field_energy: vec![vec![]; exposures.len()],
            ensquared_mas: case.options.ensquared_mas.unwrap_or(ENSQUARED_MAS),
            pixel_mas: camera.pixel() / MILLIARCSEC,
            shown: (central, [&seeing, &camera.image(&exposures[central], 0)].map(Picture::new)),
        };
        let shape = [exposures.len(), wavelengths.len(), camera.across(), camera.across()];
        let mut sink =
            workspace.start_with_header("psf", &shape, "pixel-1", images.header(case, camera.across()))?;
        for (direction, exposure) in exposures.iter().enumerate() {
            for wavelength in 0..wavelengths.len() {
                workspace.context.report("images", direction, exposures.len())?;
                let image = camera.image(exposure, wavelength);
                images.psf_strehl[direction].push(image.strehl());
                images.fwhm_mas[direction].push(image.fwhm() / MILLIARCSEC);
                images.ensquared_energy[direction].push(image.ensquared(images.ensquared_mas * MILLIARCSEC));
                images.field_energy[direction].push(image.ensquared(image.field()));
                if workspace.wants_arrays() {
                    sink.write(&image.pixels())?;
                }
            }
        }
        workspace.finish(sink)?;
        Ok(Some(images))
    }

    fn header(&self, case: &Case, across: usize) -> Vec<(String, Keyword)> {
        let text = |text: &str| Keyword::Text(text.into());
        let tilt = if case.real.includes_tilt() { "included" } else { "removed" };
        let mut header = vec![
            ("PIXSCALE".into(), Keyword::Quantity(self.pixel_mas, "mas")),
            ("TIPTILT".into(), text(tilt)),
        ];
        for axis in 1..=2 {
            header.extend([
                (format!("CDELT{axis}"), Keyword::Number(self.pixel_mas)),
                (format!("CTYPE{axis}"), text(["XOFFSET", "YOFFSET"][axis - 1])),
                (format!("CUNIT{axis}"), text("mas")),
                (format!("CRPIX{axis}"), Keyword::Number((across / 2 + 1) as f64)),
                (format!("CRVAL{axis}"), Keyword::Number(0.0)),
            ]);
        }
        // The pixels lie along the pupil's axes, and the sky is rotated against those.
        let (sin, cos) = case.real.file().telescope.field_rotation_deg.to_radians().sin_cos();
        let rotation = [("PC1_1", cos), ("PC1_2", sin), ("PC2_1", -sin), ("PC2_2", cos)];
        header.extend(rotation.map(|(name, value)| (name.into(), Keyword::Number(value + 0.0))));
        let first = self.wavelengths_nm[0];
        let step = self.wavelengths_nm.get(1).map_or(1.0, |second| second - first);
        let is_on_axis = |(index, own): (i32, &f64)| (own - first - f64::from(index) * step).abs() < 1e-6;
        // Wavelengths that are not evenly spaced are only numbered, as the directions are.
        let is_even = step != 0.0 && (0..).zip(&self.wavelengths_nm).all(is_on_axis);
        let spectral = if is_even { ("WAVE", "nm", first, step) } else { ("PLANE", "", 1.0, 1.0) };
        for (axis, (kind, unit, first, step)) in [(3, spectral), (4, ("FIELD", "", 1.0, 1.0))] {
            let numbers = [("CRPIX", 1.0), ("CRVAL", first), ("CDELT", step)];
            header.extend([(format!("CTYPE{axis}"), text(kind)), (format!("CUNIT{axis}"), text(unit))]);
            header.extend(numbers.map(|(name, value)| (format!("{name}{axis}"), Keyword::Number(value))));
        }
        let wavelengths = (1..).zip(&self.wavelengths_nm);
        header.extend(
            wavelengths.map(|(number, &own)| (format!("WAVENM{number}"), Keyword::Quantity(own, "nm"))),
        );
        for (number, direction) in (1..).zip(&case.real.file().science.directions_arcsec) {
            header.extend(
                ["X", "Y"]
                    .iter()
                    .zip(direction)
                    .map(|(axis, &own)| (format!("{axis}SEC{number}"), Keyword::Quantity(own, "arcsec"))),
            );
        }
        header
    }
}
