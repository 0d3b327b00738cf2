//! Ways in which a file's order, axes and grid can differ from what the system file says.
//!
//! Each changes only how the data are read. The stars stay where they are.

use crate::fix::{Fix, Table};
use altomo_geometry::{Point, Probe, rotate};
use altomo_io::{Axes, Kind, Order, Star};
use altomo_numerics::Matrix;
use altomo_telemetry::{Instrument, Storage};

/// A convention for the stored data (their order, axes and signs), in words and as overrides.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ConventionFix {
    /// How the convention differs from the system file's; empty if it does not.
    pub words: String,
    /// The overrides of the system file that select this convention.
    pub fix: Vec<Fix>,
}

/// A convention for the stored data, relative to the stated one.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Convention {
    /// Whether `order` says where the x and y slopes are.
    is_flat: bool,
    /// The one star that is read so; `None` for all of them.
    star: Option<usize>,
    /// Whether slopes said to be in blocks are interleaved, or the other way about.
    regroups: bool,
    /// What follows the stated `axes`, and the stated `mask_axes`.
    slopes: Axes,
    grid: Axes,
}

/// Two stars coincide within this fraction of the asterism's radius.
const SAME_POSITION: f64 = 0.05;
const NEGATED: [f64; 2] = [-1.0; 2];

impl Convention {
    /// As the system file says.
    pub fn stated(is_flat: bool) -> Self {
        Self { is_flat, star: None, regroups: false, slopes: Axes::default(), grid: Axes::default() }
    }

    fn on_stated_grid(self, star: Option<usize>) -> impl Iterator<Item = Self> {
        let both = move |slopes| [false, true].map(|regroups| Self { star, regroups, slopes, ..self });
        let is_other =
            |other: &Self| if other.regroups { other.is_flat } else { other.slopes != Axes::default() };
        Axes::all().flat_map(both).filter(is_other)
    }

    /// The other ways to read all slopes on the stated grid. Negating all of them changes no covariance.
    pub fn of_slopes(self) -> Vec<Self> {
        self.on_stated_grid(None).filter(|other| other.slopes.signs[1] > 0.0).collect()
    }

    /// The other ways to read one star's values.
    pub fn of_star(self, instrument: &Instrument, star: usize) -> Vec<Self> {
        let has_axes = instrument.stars()[star].kind != Kind::Wavefront;
        self.on_stated_grid(Some(star)).filter(|other| has_axes || other.only_negates()).collect()
    }

    /// This convention with the grid and its slopes rotated or mirrored together, the smallest changes first.
    pub fn on_other_grids(self) -> Vec<Self> {
        let moved = |grid: Axes| {
            let slopes = self.slopes.after(grid);
            let sign = slopes.signs[1];
            Self { grid, slopes: slopes.after(Axes::new(false, [sign; 2])), ..self }
        };
        let mut all = Vec::from_iter(Axes::all().skip(1).map(moved));
        all.sort_by_key(|own| own.slopes != Axes::default());
        all
    }

    /// The other sign for one `star`, or else for all.
    pub fn negated(self, star: Option<usize>) -> Self {
        Self { star, slopes: Axes::new(false, NEGATED), ..self }
    }

    /// Whether this grid maps the stars onto each other, so that their data in another order would look the same.
    pub fn permutes_stars(self, guides: &[Probe]) -> bool {
        let fine = Vec::from_iter(guides.iter().filter(|guide| guide.sensor.mask().across() > 1));
        // Only the stars' positions against each other show in the data.
        let centre = [0, 1].map(|axis| {
            fine.iter().map(|guide| guide.source.direction[axis]).sum::<f64>() / fine.len() as f64
        });
        let position = |guide: &&Probe| {
            rotate([0, 1].map(|axis| guide.source.direction[axis] - centre[axis]), -guide.sensor.rotation())
        };
        let positions = Vec::from_iter(fine.iter().map(position));
        let reach = SAME_POSITION * positions.iter().map(|[x, y]| x.hypot(*y)).fold(0.0, f64::max);
        let moved = |own: &Point| {
            [0, 1].map(|axis| self.grid.signs[axis] * own[axis ^ usize::from(self.grid.is_swapped)])
        };
        let is_near = |a: Point, b: &Point| (a[0] - b[0]).hypot(a[1] - b[1]) <= reach;
        positions.iter().all(|own| positions.iter().any(|other| is_near(moved(own), other)))
            && positions.iter().any(|own| !is_near(moved(own), own))
    }

    fn only_negates(self) -> bool {
        !self.regroups && self.slopes == Axes::new(false, NEGATED)
    }

    /// A star's entry in the system file, changed to this convention.
    fn changed_star(self, instrument: &Instrument, index: usize) -> Star {
        let mut star = instrument.stars()[index].clone();
        if self.star.is_some_and(|only| only != index) {
            return star;
        }
        if star.samples > 1 {
            star.mask_axes = star.mask_axes.after(self.grid);
        }
        if star.kind == Kind::Wavefront {
            star.scale *= if self.only_negates() { -1.0 } else { 1.0 };
            return star;
        }
        if self.regroups {
            star.order = if star.order == Order::Interleaved { Order::Xy } else { Order::Interleaved };
        }
        let order_says_it = self.is_flat && star.order != Order::Interleaved && star.axes == Axes::default();
        star.axes = star.axes.after(self.slopes);
        if star.axes.is_swapped && order_says_it {
            star.order = if star.order == Order::Xy { Order::Yx } else { Order::Xy };
            star.axes = Axes::new(true, [1.0; 2]).after(star.axes);
        }
        star
    }

    /// Frames of these live `values`, read by this convention. Values that it finds dead or invalid are zero.
    ///
    /// They go through the changed system file's own storage, so that what is advised is what was tried.
    pub fn applied(self, instrument: &Instrument, values: &[usize], frames: &Matrix) -> Matrix {
        let reread = instrument
            .reread((0..instrument.stars().len()).map(|star| self.changed_star(instrument, star)).collect());
        let [stated, changed] = [instrument, &reread].map(Storage::new);
        let mut stored = vec![None; stated.width()];
        for (row, &value) in values.iter().enumerate() {
            stored[stated.index(value)] = Some((row, stated.unit(value)));
        }
        let ranges = instrument.ranges();
        let source = |&value: &usize| {
            let star = ranges.partition_point(|range| range.end <= value);
            let cells = instrument.sensor(star).mask().cells();
            let cell = (value - ranges[star].start) % cells.len();
            let own = value - cell + reread.sensor(star).mask().position(cells[cell])?;
            let (row, unit) = stored[changed.index(own)]?;
            Some((row, changed.unit(own) / unit))
        };
        let sources: Vec<Option<(usize, f64)>> = values.iter().map(source).collect();
        Matrix::from_fn(frames.nrows(), frames.ncols(), |value, frame| {
            sources[value].map_or(0.0, |(row, factor)| factor * frames[(row, frame)])
        })
    }

    /// Describes this convention in the terms of its one star, or else of the `leader`.
    pub fn as_fix(self, instrument: &Instrument, leader: usize) -> ConventionFix {
        let mut fix = vec![];
        for (index, stated) in instrument.stars().iter().enumerate() {
            let [old, new] =
                [stated, &self.changed_star(instrument, index)].map(|star| keys(star, Table::Star(index)));
            fix.extend(new.into_iter().filter(|key| !old.contains(key)));
        }
        ConventionFix { words: self.words(instrument, self.star.unwrap_or(leader)), fix }
    }

    fn words(self, instrument: &Instrument, index: usize) -> String {
        let stated = &instrument.stars()[index];
        let changed = self.changed_star(instrument, index);
        if changed.scale != stated.scale {
            return format!("its sign is flipped (scale = {})", changed.scale);
        }
        let order = (changed.order != stated.order).then(|| {
            let words = match changed.order {
                Order::Interleaved => "x and y slopes alternate",
                Order::Yx => "x and y slopes are swapped, with all y first",
                Order::Xy if self.regroups => "all x slopes come before all y slopes",
                Order::Xy => "x and y slopes are swapped, with all x first",
            };
            format!("{words} (order = \"{}\")", order_name(changed.order))
        });
        let axes = (changed.axes != stated.axes).then(|| {
            let set = format!("axes = \"{}\"", changed.axes);
            match (changed.axes.is_swapped != stated.axes.is_swapped, self.slopes.signs) {
                (true, [1.0, 1.0]) => format!("x and y slopes are swapped ({set})"),
                (true, _) => format!("x and y slopes are swapped and flipped ({set})"),
                (false, NEGATED) => format!("its sign is flipped ({set})"),
                (false, _) if self.star.is_some() => format!("one axis of its slopes is flipped ({set})"),
                (false, _) => format!("one axis of the slopes is flipped ({set})"),
            }
        });
        let grid = (changed.mask_axes != stated.mask_axes).then(|| {
            let words = match (self.grid.is_swapped, self.grid.signs) {
                (true, [1.0, 1.0]) => "are listed column by column",
                (true, _) => "are listed column by column, from another corner",
                (false, NEGATED) => "are listed from the opposite corner",
                (false, [-1.0, _]) => "are listed with x reversed",
                (false, _) => "are listed with y reversed",
            };
            format!("the subapertures {words} (mask_axes = \"{}\")", changed.mask_axes)
        });
        [order, axes, grid].into_iter().flatten().collect::<Vec<String>>().join(", and ")
    }
}

/// The keys of a star that a convention may change.
fn keys(star: &Star, table: Table) -> [Fix; 4] {
    [
        table.set("order", order_name(star.order)),
        table.set("axes", star.axes),
        table.set("mask_axes", star.mask_axes),
        table.set("scale", star.scale),
    ]
}

fn order_name(order: Order) -> &'static str {
    match order {
        Order::Xy => "xy",
        Order::Yx => "yx",
        Order::Interleaved => "interleaved",
    }
}
