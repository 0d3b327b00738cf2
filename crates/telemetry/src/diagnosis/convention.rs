//! Ways in which a file's axes and order can differ from what the system file says.

use altomo_geometry::{Point, Sensor, rotate};
use altomo_io::{Axes, Kind, Order, Star};
use altomo_numerics::Matrix;

use crate::{Instrument, Storage};

/// A signed swap of the two axes: output axis `i` is `signs[i]` times input axis `i`, or the other one.
#[derive(Clone, Copy, PartialEq)]
struct Symmetry {
    swaps: bool,
    signs: [f64; 2],
}

const SAME: Symmetry = Symmetry { swaps: false, signs: [1.0; 2] };

impl Symmetry {
    fn all() -> impl Iterator<Item = Self> {
        [false, true].into_iter().flat_map(|swaps| {
            [[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]].map(|signs| Self { swaps, signs })
        })
    }

    fn source(self, axis: usize) -> usize {
        axis ^ usize::from(self.swaps)
    }

    fn of(self, point: Point) -> Point {
        [0, 1].map(|axis| self.signs[axis] * point[self.source(axis)])
    }

    fn is_mirror(self) -> bool {
        self.swaps != (self.signs[0] != self.signs[1])
    }

    /// Which of a sensor's values, and with what sign, comes to one place when its grid is moved so.
    fn value_source(self, sensor: &Sensor, value: usize) -> Option<(usize, f64)> {
        let cells = sensor.mask().cells();
        let cell = cells[value % cells.len()];
        let last = sensor.mask().across() - 1;
        let moved = [0, 1].map(|axis| {
            let place = cell[self.source(axis)];
            if self.signs[axis] > 0.0 { place } else { last - place }
        });
        let place = sensor.mask().position(moved)?;
        let axis = self.source(value / cells.len());
        Some(if sensor.channels() == 1 {
            (place, 1.0)
        } else {
            (axis * cells.len() + place, self.signs[axis])
        })
    }
}

/// One way to read the data.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Convention {
    /// Whether `order` says where the x and y slopes are.
    is_flat: bool,
    /// The one star that is read so; `None` for all of them.
    star: Option<usize>,
    /// Whether slopes said to be in blocks are interleaved, or the other way about.
    regroups: bool,
    /// What is done to the values alone.
    slopes: Symmetry,
    /// The map from each star's stated position to its true one.
    sky: Symmetry,
}

impl Convention {
    /// As the system file says.
    pub fn stated(is_flat: bool) -> Self {
        Self { is_flat, star: None, regroups: false, slopes: SAME, sky: SAME }
    }

    fn on_stated_grid(self, star: Option<usize>) -> impl Iterator<Item = Self> {
        let both = move |slopes| [false, true].map(|regroups| Self { star, regroups, slopes, ..self });
        let is_other = |other: &Self| if other.regroups { other.is_flat } else { other.slopes != SAME };
        Symmetry::all().flat_map(both).filter(is_other)
    }

    /// The other ways to read all slopes on the stated grid. Negating all of them changes no covariance.
    pub fn of_slopes(self) -> Vec<Self> {
        self.on_stated_grid(None).filter(|other| other.slopes.signs[1] > 0.0).collect()
    }

    /// The other ways to read one star's values.
    pub fn of_star(self, instrument: &Instrument, star: usize) -> Vec<Self> {
        let has_axes = instrument.stars[star].kind != Kind::Wavefront;
        self.on_stated_grid(Some(star)).filter(|other| has_axes || other.only_negates()).collect()
    }

    /// This convention with the grid turned or mirrored on the sky.
    pub fn on_other_skies(self) -> Vec<Self> {
        Symmetry::all().skip(1).map(|sky| Self { sky, ..self }).collect()
    }

    fn only_negates(self) -> bool {
        !self.regroups && self.slopes == Symmetry { swaps: false, signs: [-1.0; 2] }
    }

    /// A star's entry in the system file as this convention has it, but for its position.
    fn mended(self, instrument: &Instrument, index: usize) -> Star {
        let mut star = instrument.stars[index].clone();
        if self.star.is_some_and(|only| only != index) {
            return star;
        }
        if star.kind == Kind::Wavefront {
            star.scale *= if self.only_negates() { -1.0 } else { 1.0 };
            return star;
        }
        if self.regroups {
            star.order = if star.order == Order::Interleaved { Order::Xy } else { Order::Interleaved };
        }
        let Axes { mut is_swapped, mut signs, .. } = star.axes;
        let order_says_it = self.is_flat && star.order != Order::Interleaved && star.axes == Axes::default();
        match (self.slopes.swaps, order_says_it) {
            (true, true) => star.order = if star.order == Order::Xy { Order::Yx } else { Order::Xy },
            (true, false) => is_swapped = !is_swapped,
            (false, _) => {}
        }
        (0..2).for_each(|axis| signs[axis ^ usize::from(is_swapped)] *= self.slopes.signs[axis]);
        star.axes = Axes::new(is_swapped, signs);
        star
    }

    /// Frames of these live `values`, read this way. Values that it finds dead or unlit are zero.
    ///
    /// They go through the mended file's own storage, so that what is advised is what was tried.
    pub fn applied(self, instrument: &Instrument, values: &[usize], frames: &Matrix) -> Matrix {
        let stars = (0..instrument.stars.len()).map(|star| self.mended(instrument, star)).collect();
        let mended = Storage::new(&Instrument { stars, ..instrument.clone() });
        let stated = Storage::new(instrument);
        let mut stored = vec![None; stated.places.len()];
        for (row, &value) in values.iter().enumerate() {
            stored[stated.places[value]] = Some((row, stated.units[value]));
        }
        let ranges = instrument.ranges();
        let source = |&value: &usize| {
            let star = ranges.partition_point(|range| range.end <= value);
            let start = ranges[star].start;
            let (own, sign) = self.sky.value_source(instrument.sensor(star), value - start)?;
            let (row, unit) = stored[mended.places[start + own]]?;
            Some((row, sign * mended.units[start + own] / unit))
        };
        let arrays: Vec<Option<(usize, f64)>> = values.iter().map(source).collect();
        Matrix::from_fn(frames.nrows(), frames.ncols(), |value, frame| {
            arrays[value].map_or(0.0, |(row, factor)| factor * frames[(row, frame)])
        })
    }

    /// The overrides that give this convention, which was tried on the grid of the `leader`.
    pub fn mends(self, instrument: &Instrument, leader: usize) -> Vec<String> {
        let mut mends = vec![];
        for (index, stated) in instrument.stars.iter().enumerate() {
            let mended = self.mended(instrument, index);
            let mut set = |key: &str, value: String| mends.push(format!("star.{}.{key}={value}", index + 1));
            if mended.order != stated.order {
                set("order", order_name(mended.order).into());
            }
            if mended.axes != stated.axes {
                set("axes", mended.axes.to_string());
            }
            if mended.scale != stated.scale {
                set("scale", mended.scale.to_string());
            }
            if self.sky != SAME {
                // Adding zero leaves no minus sign on a zero.
                let [x, y] =
                    self.position(instrument, leader, stated).map(|angle| (angle * 1e4).round() / 1e4 + 0.0);
                set("x_arcsec", x.to_string());
                set("y_arcsec", y.to_string());
            }
        }
        mends
    }

    /// Where a star truly is. A mirror line is the sensors' own, which need be no axis of the stars' positions.
    fn position(self, instrument: &Instrument, leader: usize, star: &Star) -> Point {
        let turn = turn(instrument, leader);
        rotate(self.sky.of(rotate([star.x_arcsec, star.y_arcsec], -turn)), turn)
    }

    /// What is wrong and how to mend it, in the terms of the one star or else of the `leader`.
    pub fn describe(self, instrument: &Instrument, leader: usize) -> String {
        let index = self.star.unwrap_or(leader);
        let stated = &instrument.stars[index];
        let mended = self.mended(instrument, index);
        if mended.scale != stated.scale {
            return format!("its sign is flipped (scale = {})", mended.scale);
        }
        let order = (mended.order != stated.order).then(|| {
            let words = match mended.order {
                Order::Interleaved => "x and y slopes alternate",
                Order::Yx => "x and y slopes are swapped, with all y first",
                Order::Xy if self.regroups => "all x slopes come before all y slopes",
                Order::Xy => "x and y slopes are swapped, with all x first",
            };
            format!("{words} (order = \"{}\")", order_name(mended.order))
        });
        let axes = (mended.axes != stated.axes).then(|| {
            let set = format!("axes = \"{}\"", mended.axes);
            match (mended.axes.is_swapped != stated.axes.is_swapped, self.slopes.signs) {
                (true, [1.0, 1.0]) => format!("x and y slopes are swapped ({set})"),
                (true, _) => format!("x and y slopes are swapped and flipped ({set})"),
                (false, [-1.0, -1.0]) => format!("its sign is flipped ({set})"),
                (false, _) if self.star.is_some() => format!("one axis of its slopes is flipped ({set})"),
                (false, _) => {
                    format!("one axis of the slopes is flipped (negate all x slopes, or all y slopes, as {set} does)")
                }
            }
        });
        let sky = (self.sky != SAME).then(|| {
            format!(
                "{} between the sensors and the sky (move {})",
                self.sky_fault(),
                self.sky_mend(instrument, leader)
            )
        });
        [order, axes, sky].into_iter().flatten().collect::<Vec<String>>().join(", and ")
    }

    fn sky_fault(self) -> &'static str {
        match (self.sky.swaps, self.sky.signs) {
            (true, _) if self.sky.is_mirror() => "x and y are swapped",
            (true, _) => "there is a quarter turn",
            (_, [-1.0, -1.0]) => "both axes are flipped",
            (_, [-1.0, _]) => "the x axis is flipped",
            _ => "the y axis is flipped",
        }
    }

    fn sky_mend(self, instrument: &Instrument, leader: usize) -> String {
        if turn(instrument, leader) == 0.0 || !self.sky.is_mirror() {
            let [x, y] = [0, 1].map(|axis| {
                let sign = if self.sky.signs[axis] < 0.0 { "-" } else { "" };
                format!("{sign}{}", ["x", "y"][self.sky.source(axis)])
            });
            return format!("each star from (x, y) to ({x}, {y})");
        }
        let moved = instrument.stars.iter().map(|star| {
            let [x, y] = self.position(instrument, leader, star);
            format!("({x:.2}, {y:.2})")
        });
        format!("the stars to {}", moved.collect::<Vec<_>>().join(", "))
    }
}

/// The angle from the axes of the stars' positions to a sensor's own.
fn turn(instrument: &Instrument, star: usize) -> f64 {
    (instrument.stars[star].rotation_deg - instrument.field_rotation_deg).to_radians()
}

fn order_name(order: Order) -> &'static str {
    match order {
        Order::Xy => "xy",
        Order::Yx => "yx",
        Order::Interleaved => "interleaved",
    }
}
