//! One set of points in a chart, and how it is to be shown.

/// Named `[x, y]` points. A series with an empty name stays out of the legend.
#[derive(Clone, Debug)]
pub struct Series {
    pub(crate) name: String,
    pub(crate) kind: Drawing,
    pub(crate) points: Vec<[f64; 2]>,
    /// Half-widths along x and along y.
    pub(crate) errors: [Vec<f64>; 2],
    pub(crate) dashed: bool,
    pub(crate) colour: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Drawing {
    Line,
    Markers,
    LineMarkers,
    Steps,
    /// With the direction of their length: 0 for x, 1 for y.
    Bars(usize),
    /// With the radius of each.
    Circles(Vec<f64>),
    /// With their side.
    Squares(f64),
}

impl Series {
    fn new(name: impl Into<String>, kind: Drawing, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        let points = points.into_iter().collect();
        Self { name: name.into(), kind, points, errors: Default::default(), dashed: false, colour: None }
    }

    /// Points joined in order. A point that cannot be shown breaks the line.
    pub fn line(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self::new(name, Drawing::Line, points)
    }

    /// A marker at each point.
    pub fn markers(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self::new(name, Drawing::Markers, points)
    }

    /// A line with a marker at each point, or at a few if they would crowd.
    pub fn line_markers(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self::new(name, Drawing::LineMarkers, points)
    }

    /// A staircase: each y holds until the next x.
    pub fn steps(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self::new(name, Drawing::Steps, points)
    }

    /// Vertical bars from zero to y. Bars of several series at one x sit side by side.
    pub fn bars(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self::new(name, Drawing::Bars(1), points)
    }

    /// Horizontal bars from zero to x; a profile is `[fraction, height]`. Bars at one y sit side by side.
    pub fn horizontal_bars(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self::new(name, Drawing::Bars(0), points)
    }

    /// Outlines, each a centre and a radius in data units.
    pub fn circles(name: impl Into<String>, circles: impl IntoIterator<Item = ([f64; 2], f64)>) -> Self {
        let (centres, radii): (Vec<_>, _) = circles.into_iter().unzip();
        Self::new(name, Drawing::Circles(radii), centres)
    }

    /// Filled squares whose `side` is in data units.
    pub fn squares(name: impl Into<String>, centres: impl IntoIterator<Item = [f64; 2]>, side: f64) -> Self {
        Self::new(name, Drawing::Squares(side), centres)
    }

    /// Adds horizontal error bars: one half-width for each point.
    pub fn x_errors(mut self, errors: Vec<f64>) -> Self {
        self.errors[0] = errors;
        self
    }

    /// Adds vertical error bars: one half-width for each point.
    pub fn y_errors(mut self, errors: Vec<f64>) -> Self {
        self.errors[1] = errors;
        self
    }

    /// Dashes lines and circles, and leaves bars pale with a dashed outline.
    pub fn dashed(self) -> Self {
        Self { dashed: true, ..self }
    }

    /// Picks one of ten colours and its marker; by default, a series' index in its chart does.
    ///
    /// From 0: blue, vermilion, green, pink, orange, sky blue, black, wine, olive, indigo.
    pub fn colour(self, index: usize) -> Self {
        Self { colour: Some(index), ..self }
    }

    /// Whether only its colour distinguishes this series from another line.
    pub(crate) fn is_plain_line(&self) -> bool {
        matches!(self.kind, Drawing::Line | Drawing::Steps) && !self.dashed && !self.name.is_empty()
    }

    /// The half-width of a point's error bar, if it has one worth drawing.
    pub(crate) fn error(&self, direction: usize, index: usize) -> Option<f64> {
        self.errors[direction].get(index).map(|error| error.abs()).filter(|error| error.is_normal())
    }

    /// Half the size of the shape at a point, in data units.
    pub(crate) fn radius(&self, index: usize) -> Option<f64> {
        match &self.kind {
            Drawing::Circles(radii) => Some(radii[index].abs()),
            Drawing::Squares(side) => Some(side.abs() / 2.0),
            _ => None,
        }
    }
}
