//! The few SVG elements that plots are made of. Positions are in pixels, with y downward.

use crate::style::{FONT_SIZE, Marker};
use crate::text::escape;

/// A rectangle, by its top left and bottom right corners.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Area {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
}

impl Area {
    pub fn width(self) -> f64 {
        self.right - self.left
    }

    pub fn height(self) -> f64 {
        self.bottom - self.top
    }

    pub fn grown(self, margin: f64) -> Self {
        let Self { left, top, right, bottom } = self;
        Self { left: left - margin, top: top - margin, right: right + margin, bottom: bottom + margin }
    }

    pub fn contains(self, [x, y]: [f64; 2]) -> bool {
        (self.left..=self.right).contains(&x) && (self.top..=self.bottom).contains(&y)
    }

    fn attributes(self) -> String {
        let Self { left, top, .. } = self;
        format!(r#"x="{left:.1}" y="{top:.1}" width="{:.1}" height="{:.1}""#, self.width(), self.height())
    }
}

/// Which part of a text sits at its position.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Anchor {
    Start,
    Middle,
    End,
}

pub(crate) const DASHED: &str = r#" stroke-dasharray="6 4""#;
/// Keeps the seams between neighbouring cells from showing.
pub(crate) const CRISP: &str = r#" shape-rendering="crispEdges""#;

#[derive(Debug, Default)]
pub(crate) struct Canvas {
    body: String,
}

impl Canvas {
    /// Every `extra` holds further attributes, each after a space.
    pub fn fill(&mut self, path: &str, colour: &str, extra: &str) {
        if !path.is_empty() {
            self.body += &format!(r#"<path d="{path}" fill="{colour}"{extra}/>"#);
        }
    }

    pub fn stroke(&mut self, path: &str, colour: &str, width: f64, extra: &str) {
        self.fill(path, "none", &format!(r#" stroke="{colour}" stroke-width="{width}"{extra}"#));
    }

    pub fn outlined(&mut self, path: &str, fill: &str, outline: &str, width: f64) {
        self.fill(path, fill, &format!(r#" stroke="{outline}" stroke-width="{width}""#));
    }

    pub fn markers(&mut self, centres: &[[f64; 2]], marker: Marker, size: f64, colour: &str) {
        let path: String = centres.iter().map(|&centre| marker.path(centre, size)).collect();
        self.outlined(&path, if marker.hollow { "#fff" } else { colour }, colour, 1.2);
    }

    /// Writes one line, centred vertically on `y`.
    pub fn text(&mut self, [x, y]: [f64; 2], anchor: Anchor, text: &str, colour: &str, extra: &str) {
        let anchor = ["start", "middle", "end"][anchor as usize];
        self.body += &format!(
            r#"<text x="{x:.1}" y="{y:.1}" dy=".35em" text-anchor="{anchor}" fill="{colour}"{extra}>{}</text>"#,
            with_raised_exponent(text)
        );
    }

    pub fn image(&mut self, area: Area, png_in_base64: &str) {
        let sharp =
            r#"preserveAspectRatio="none" image-rendering="optimizeSpeed" style="image-rendering:pixelated""#;
        self.body += &format!(
            r#"<image {} {sharp} href="data:image/png;base64,{png_in_base64}"/>"#,
            area.attributes()
        );
    }

    /// Hides what `draw` puts outside `area`. A nested viewport does so without the id a clip path needs.
    pub fn clipped(&mut self, area: Area, draw: impl FnOnce(&mut Self)) {
        let view = format!("{:.1} {:.1} {:.1} {:.1}", area.left, area.top, area.width(), area.height());
        self.body += &format!(r#"<svg {} viewBox="{view}" overflow="hidden">"#, area.attributes());
        draw(self);
        self.body += "</svg>";
    }

    pub fn finish(self, [width, height]: [f64; 2], title: &str, description: &str) -> String {
        let size = format!(r#"width="{width:.0}" height="{height:.0}""#);
        let view = format!(r#"viewBox="0 0 {width:.0} {height:.0}" role="img""#);
        let font = format!(r#"font-family="Helvetica, Arial, sans-serif" font-size="{FONT_SIZE}""#);
        let start = format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" {size} {view} {font} stroke-linejoin="round">"#
        );
        let names = format!("<title>{}</title><desc>{}</desc>", escape(title), escape(description));
        format!("{start}{names}<rect {size} fill=\"white\"/>{}</svg>\n", self.body)
    }
}

/// Sets a closing power of ten, as in `2×10^−3`, in small raised type: many fonts lack superscript digits.
fn with_raised_exponent(text: &str) -> String {
    match text.rsplit_once("10^") {
        Some((before, exponent)) if exponent.trim_start_matches('−').parse::<u16>().is_ok() => {
            format!(r#"{}10<tspan dy="-5" font-size="9">{exponent}</tspan>"#, escape(before))
        }
        _ => escape(text),
    }
}
