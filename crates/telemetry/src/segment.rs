//! The frames of one file, or of the files that hold their parts.

use std::ops::Range;
use std::sync::Arc;

use altomo_formats::Clock;

use crate::clock::Timeline;
use crate::closed_loop::MirrorLoop;
use crate::layout::{Layout, Portion};
use crate::rate::Rate;
use crate::runs::Runs;
use crate::stored::StoredArray;
use crate::{Fault, Instrument, Piece, Remark, Result, sparta};

/// Some consecutive frames of a record.
#[derive(Default)]
pub(crate) struct Segment<'a> {
    /// The arrays that hold the frames; empty if they will never be read.
    pub parts: Vec<(Piece<'a>, Arc<Layout>)>,
    pub frames: Range<usize>,
    pub timeline: Timeline,
    pub rate: Rate,
    /// Whether it has times that cannot be read.
    pub is_clock_unread: bool,
    pub zenith_angle_deg: Option<f64>,
    /// Each mirror's loop; none in open loop.
    pub loops: Vec<MirrorLoop>,
    /// The runs of its frames whose commands were not recorded.
    pub unpaired: Runs,
    pub remarks: Vec<Remark>,
}

impl Segment<'_> {
    pub fn name(&self) -> String {
        self.parts.first().map(|(piece, _)| piece.name()).unwrap_or_default()
    }
}

/// Arrays that hold the same frames, and between them every value.
pub(crate) struct Group<'a> {
    pub parts: Vec<(Piece<'a>, Layout)>,
    pub frames: usize,
    /// The first part, whose headers hold for all.
    pub array: StoredArray<'a>,
    pub clock: Clock,
    /// Whether some part has a clock that cannot be read.
    pub is_clock_unread: bool,
    pub remarks: Vec<Remark>,
}

impl<'a> Group<'a> {
    /// The group with which some pieces start, and how many of them it takes.
    pub fn first_of(pieces: &[Piece<'a>], instrument: &Instrument) -> Result<(Self, usize)> {
        let stars = instrument.stars.len();
        let by_star: Vec<Portion> = (0..stars).map(Portion::Star).collect();
        if let Some(own) = pieces[0].for_each_sensor(stars) {
            return Ok((Self::new(&own, &by_star, instrument)?, 1));
        }
        let refusal = match Self::new(&pieces[..1], &[Portion::Whole], instrument) {
            Ok(group) => return Ok((group, 1)),
            Err(refusal) => refusal,
        };
        if let Some(slopes) = pieces[0].locator().and_then(|table| sparta::slopes(&table)) {
            return Self::first_of(&[slopes], instrument);
        }
        let by_axis = (0..stars).flat_map(|star| [0, 1].map(|slope| Portion::Slopes(star, slope))).collect();
        let portions =
            [by_star, by_axis].into_iter().find(|portions| could_hold(pieces, portions, instrument));
        let portions = portions.ok_or(refusal)?;
        Ok((Self::new(pieces, &portions, instrument)?, portions.len()))
    }

    fn new(pieces: &[Piece<'a>], portions: &[Portion], instrument: &Instrument) -> Result<Self> {
        let mut group = None::<Self>;
        for (piece, &portion) in pieces.iter().zip(portions) {
            let (array, frames, layout) = open(piece, portion, instrument)?;
            let own_clock = array.clock();
            let group = group.get_or_insert_with(|| {
                let clock = own_clock.as_ref().cloned().unwrap_or_default();
                Self { parts: vec![], frames, array, clock, is_clock_unread: false, remarks: vec![] }
            });
            if frames != group.frames {
                return Err(Fault::UnequalLengths {
                    name: piece.name(),
                    frames,
                    other: group.name(),
                    others: group.frames,
                });
            }
            // An unreadable clock is no reason to lose the frames.
            group.is_clock_unread |= own_clock.is_err();
            group.remarks.extend(match (own_clock.map(|clock| clock.numbers), &group.clock.numbers) {
                (Err(fault), _) => Some(Remark::Note(format!("its clock is not used: {fault}"))),
                (Ok(Some(own)), Some(first)) if own != *first => Some(Remark::OtherNumbers(piece.name())),
                _ => None,
            });
            group.parts.push((piece.clone(), layout));
        }
        group.ok_or(Fault::NoData)
    }

    pub fn name(&self) -> String {
        self.parts[0].0.name()
    }
}

fn open<'a>(
    piece: &Piece<'a>,
    portion: Portion,
    instrument: &Instrument,
) -> Result<(StoredArray<'a>, usize, Layout)> {
    let array = StoredArray::open(piece)?;
    let Some((frames, layout)) = Layout::of(&array.shape, instrument, portion, array.aot.is_some()) else {
        let wanted = portion.wanted(&array.shape, instrument);
        return Err(Fault::Shape { name: piece.name(), shape: array.shape, wanted });
    };
    Ok((array, frames, layout))
}

/// Whether the pieces seem meant as these portions: some fit, and they cannot be taken for another order.
///
/// Whole files might run through time first or through the sensors first, so only one group of them
/// is taken. Parts of one file clearly belong together.
fn could_hold(pieces: &[Piece], portions: &[Portion], instrument: &Instrument) -> bool {
    let file = |piece: &Piece| piece.locator().map(|locator| locator.path().to_owned());
    let own = &pieces[..portions.len().min(pieces.len())];
    let is_one_file = own.len() == portions.len()
        && own.iter().all(|piece| file(piece).is_some() && file(piece) == file(&own[0]));
    portions.len() > 1
        && (pieces.len() == portions.len() || is_one_file)
        && own.iter().zip(portions).any(|(piece, &portion)| open(piece, portion, instrument).is_ok())
}
