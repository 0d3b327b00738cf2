//! Files written by aotpy.

use std::fs;
use std::ops::Range;

use altomo_formats::Clock;
use altomo_formats::aot::{AotFile, Correction, MirrorKind, is_aot};
use altomo_formats::array::Locator;

use crate::support::{assert_refused, drain, file_of, fits, fixture, npy, unpacked};

const VALUES: usize = 14;

fn open(name: &str) -> AotFile {
    AotFile::open(&fixture(&format!("aot_{name}.fits.gz"))).unwrap()
}

fn open_loop_frame(frame: usize) -> Vec<f64> {
    (0..VALUES).map(|index| (100 * frame + index) as f64).collect()
}

fn has_note(file: &AotFile, words: &str) -> bool {
    file.description().notes.iter().any(|note| note.contains(words))
}

/// A fixture with some text replaced by text as long.
fn edited(name: &str, old: &str, new: &str) -> Vec<u8> {
    let mut bytes = unpacked(&format!("aot_{name}.fits.gz"));
    let at = bytes.windows(old.len()).position(|window| window == old.as_bytes()).unwrap();
    bytes[at..at + old.len()].copy_from_slice(new.as_bytes());
    bytes
}

#[track_caller]
fn assert_near(found: Option<f64>, expected: f64) {
    // aotpy stores many fields in single precision.
    assert!((found.unwrap() / expected - 1.0).abs() < 1e-6, "{found:?} is not {expected}");
}

#[test]
fn only_whole_aot_files_are_aot() {
    assert!(is_aot(&Locator::parse(&fixture("aot_open.fits.gz"))));
    for name in ["aot_open.fits.gz[WIDE SLOPES]", "parts.fits.gz", "fortran.npy", "absent"] {
        assert!(!is_aot(&Locator::parse(&fixture(name))), "{name}");
    }
    assert_refused(AotFile::open(&fixture("parts.fits.gz")), "not AOT");
}

#[test]
fn the_description_is_in_our_units() {
    let file = open("open");
    let description = file.description();
    assert_eq!(description.telescope.diameter_m, Some(8.2));
    assert_near(description.telescope.obscuration, 0.25);
    assert_eq!(description.telescope.zenith_angle_deg, Some(60.0));

    let [wide, small] = &description.sensors[..] else { panic!("{description:?}") };
    assert_eq!((wide.samples, wide.subapertures, wide.frames), (Some(3), 5, 6));
    assert_eq!(small.mask, Some(vec![true, false, true, false]));
    assert_near(Some(wide.x_arcsec), 9.0);
    assert_near(Some(wide.y_arcsec), -1.0);
    assert_near(wide.altitude_m, 92e3);
    assert_near(small.altitude_m, 15e3);
    assert_near(wide.arcsec_per_unit, 0.25);
    assert_eq!(wide.frame_rate_hz, Some(500.0));
    assert!(wide.has_offsets && !small.has_offsets);
    assert!(has_note(&file, "`SMALL`: the file lacks an offset"));

    let mirrors: Vec<_> = description.mirrors.iter().map(|mirror| (mirror.kind, mirror.pitch_m)).collect();
    assert_eq!(mirrors, [(MirrorKind::Deformable, Some(0.5)), (MirrorKind::TipTilt, None)]);

    let atmosphere = description.atmosphere.as_ref().unwrap();
    assert_near(atmosphere.r0_m, 0.217_637_6);
    assert_eq!(atmosphere.outer_scale_m, Some(25.0));
    assert_eq!(atmosphere.heights_m, [0.0, 9e3]);
    assert_eq!(atmosphere.fractions, [0.75, 0.25]);
}

#[test]
fn measurements_follow_shuffled_masks_of_unequal_sensors() {
    let file = open("open");
    assert!(file.corrections().is_empty());
    let all: Vec<_> = (0..6).flat_map(open_loop_frame).collect();
    assert_eq!(drain(file.measurements().unwrap()).unwrap(), all);

    let mut reader = file.measurements().unwrap();
    assert_eq!(reader.shape(), [6, VALUES]);
    let mut values = [0.0; 17];
    for (gap, start) in [(5, 5), (40, 62)] {
        reader.skip(gap).unwrap();
        reader.read(&mut values).unwrap();
        assert_eq!(values, all[start..start + 17]);
    }
}

#[test]
fn a_closed_loop_gives_back_the_open_loop_slopes() {
    for file in [open("closed"), open("awkward")] {
        (2..6).for_each(|frame| assert_eq!(opened(&file, frame, frame - 2), open_loop_frame(frame)));
    }
}

#[test]
fn what_is_left_out_or_assumed_is_noted() {
    let awkward = open("awkward");
    for words in ["`SLOW` is left out", "JITTER", "count from 1"] {
        assert!(has_note(&awkward, words), "{words}");
    }
    let pseudo_open = open("pseudo_open");
    assert!(pseudo_open.corrections().is_empty());
    assert!(has_note(&pseudo_open, "pseudo-open-loop"));
}

#[test]
fn wrong_references_are_refused() {
    let open_edited = |old, new| AotFile::open(&file_of(&edited("open", old, new)));
    assert_refused(
        open_edited("INTREF<WIDE SLOPES>", "INTREF<GONE SLOPES>"),
        "`GONE SLOPES`, which is missing",
    );
    assert_refused(open_edited("INTREF<WIDE SLOPES>", "URLREF<WIDE SLOPES>"), "nor a local file");
    assert_refused(open_edited("INTREF<WIDE SLOPES>", "INTREF<DM COMMANDS>"), "not [frames, 2, 5]");
    assert_refused(open_edited("INTREF<SMALL MASK>", "INTREF<WIDE MASK> "), "each index from 0 to 1");
}

#[test]
fn external_images_are_found_beside_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("night.fits");
    let external = folder.path().join("wide.fits");
    fs::write(&path, edited("open", "INTREF<WIDE SLOPES>", "FILEREF<wide.fits> ")).unwrap();
    assert_refused(AotFile::open(&path), "same folder");
    fs::write(&external, npy("<f4", "False", "(1,)", &[0; 4])).unwrap();
    assert_refused(AotFile::open(&path), "not a FITS file");

    let cards = ["BITPIX  = 8", "NAXIS   = 3", "NAXIS1  = 5", "NAXIS2  = 2", "NAXIS3  = 6"];
    fs::write(&external, fits(&cards, &Vec::from_iter(0..60))).unwrap();
    let values = drain(AotFile::open(&path).unwrap().measurements().unwrap()).unwrap();
    assert_eq!(values[..11], [3.0, 0.0, 4.0, 1.0, 2.0, 8.0, 5.0, 9.0, 6.0, 7.0, 10.0]);
}

/// The fixtures' whole interaction matrix, cut to some of its five columns.
fn interaction(columns: Range<usize>) -> Vec<f64> {
    let value = |row: usize, column| ((5 * row + column) % 11) as f64 - 4.0;
    (0..VALUES).flat_map(|row| columns.clone().map(move |column| value(row, column))).collect()
}

fn matrix(correction: &Correction<'_>) -> Vec<f64> {
    correction.interaction_at(0).unwrap().unwrap().values
}

/// Frame `frame` of the measurements, less what every correction made of its row `row` of commands.
fn opened(file: &AotFile, frame: usize, row: usize) -> Vec<f64> {
    let mut values = drain(file.measurements().unwrap()).unwrap()[frame * VALUES..][..VALUES].to_vec();
    for correction in file.corrections() {
        let commands = correction.commands().unwrap().unwrap();
        let actuators = commands.shape()[1];
        let commands = &drain(commands).unwrap()[row * actuators..];
        for (value, response) in values.iter_mut().zip(matrix(&correction).chunks(actuators)) {
            *value -= response.iter().zip(commands).map(|(a, b)| a * b).sum::<f64>();
        }
    }
    values
}

#[test]
fn each_series_of_commands_is_one_correction() {
    assert!(open("open").corrections().is_empty());
    let file = open("awkward");
    let [mirror, tip_tilt] = &file.corrections()[..] else { panic!("{:?}", file.corrections()) };
    assert_eq!((mirror.name(), mirror.moves_only_tilt_or_focus()), ("WIDE TO DM", false));
    assert_eq!((tip_tilt.delay_frames(), tip_tilt.moves_only_tilt_or_focus()), (Some(2.0), true));
    assert_eq!(matrix(mirror), interaction(0..3));
    assert_eq!(matrix(tip_tilt), interaction(3..5));
    assert_eq!(file.stored_places(), [vec![3, 0, 4, 1, 2], vec![1, 0]]);
}

#[test]
fn copies_of_a_series_count_once_and_other_series_reach_only_their_own_sensor() {
    let file = open("copies");
    let corrections = file.corrections();
    let names: Vec<_> = corrections.iter().map(Correction::name).collect();
    assert_eq!(names, ["WIDE TO DM", "WIDE TO TT", "SMALL TO TT"]);
    assert_eq!(matrix(&corrections[1])[20..], [0.0; 8]);
    assert_eq!(opened(&file, 5, 3), open_loop_frame(5));
}

#[test]
fn each_correction_has_its_own_delay_or_none() {
    let delays = |name| open(name).corrections().iter().map(Correction::delay_frames).collect::<Vec<_>>();
    assert_eq!(delays("no_delay"), [None, None]);
    assert_eq!(delays("two_delays"), [Some(2.0), Some(1.0), Some(2.0)]);
    assert_eq!(opened(&open("no_delay"), 4, 2), open_loop_frame(4));
}

#[test]
fn a_correction_has_no_matrix_if_one_of_its_sensors_has_none() {
    for (name, index, is_tip_tilt) in [("tip_tilt", 2, true), ("incomplete", 0, false)] {
        let file = open(name);
        let correction = &file.corrections()[index];
        assert_eq!(correction.moves_only_tilt_or_focus(), is_tip_tilt);
        assert!(!correction.has_interaction() && correction.interaction_at(0).unwrap().is_none(), "{name}");
        assert!(file.description().cautions.is_empty(), "{name}");
    }
}

#[test]
fn the_modal_pair_is_multiplied() {
    assert_eq!(matrix(&open("modal").corrections()[0]), interaction(0..3));
}

#[test]
fn matrices_and_commands_of_the_wrong_shape_are_refused() {
    let refusal = |name: &str, old, new| {
        let path = file_of(&edited(name, old, new));
        let file = AotFile::open(&path).unwrap();
        file.corrections()[0].interaction_at(0)
    };
    assert_refused(refusal("closed", "<WIDE DM IM>", "<WIDE TT IM>"), "[5, 2, 2], not [5, 2, 3]");
    assert_refused(refusal("closed", "<DM COMMANDS>", "<WIDE SLOPES>"), "not [frames, actuators]");
    assert_refused(refusal("modal", "<TO MODES>", "<WEIGHTS> "), "COMMANDS_TO_MODES of shape [2, 2]");
}

#[test]
fn measurements_and_commands_without_a_clock_take_their_loops() {
    assert_eq!(open("closed").clock().unwrap(), Clock::default());
    let file = open("no_delay");
    let clock = file.clock().unwrap();
    assert_eq!(clock.numbers, Some((7000..7006).collect()));
    assert_eq!(clock.times_s.as_ref().unwrap()[0], 1_700_000_014.0);
    assert_eq!(file.corrections()[0].clock().unwrap(), clock);
}

#[test]
fn commands_keep_their_own_frames_and_numbers() {
    let file = open("late_commands");
    assert_eq!(file.clock().unwrap().numbers, Some((0..20).chain(520..530).collect()));
    assert_eq!(file.corrections()[0].clock().unwrap().numbers, Some((10..20).chain(520..532).collect()));
    // Frame number 522, and command number 520.
    assert_eq!(opened(&file, 22, 10), open_loop_frame(522));
    assert!(file.description().cautions.is_empty());
}

#[test]
fn unusable_lists_of_times_are_left_out_and_a_sensor_out_of_step_is_named() {
    let file = open("bad_clocks");
    let [short, holed] = [0, 1].map(|index| file.corrections()[index].clock().unwrap());
    assert_eq!(short, Clock::default());
    for clock in [holed, file.clock().unwrap()] {
        assert_eq!((clock.numbers, clock.times_s), (Some((0..6).collect()), None));
    }
    let [caution] = &file.description().cautions[..] else { panic!("{:?}", file.description()) };
    assert!(caution.starts_with("Sensor `SMALL`") && caution.contains("+3 frames"), "{caution}");
}

#[test]
fn the_pointing_falls_back_on_esos_keyword() {
    let file = open("eso_tel_alt");
    assert_eq!(file.description().telescope.zenith_angle_deg, Some(45.0));
    assert!(!has_note(&file, "no usable elevation"));
}

#[test]
fn version_1_has_its_seeing_and_layer_weights() {
    let atmosphere = open("version1").description().atmosphere.clone().unwrap();
    // One arcsecond at 1 micron, times 2^(1/5).
    assert_near(atmosphere.seeing_arcsec, 1.148_698_4);
    assert_eq!(atmosphere.fractions, [0.75, 0.25]);
}

#[test]
fn notes_are_said_once_and_cautions_are_those_that_no_system_file_answers() {
    let galacsi = open("galacsi");
    assert!(has_note(&galacsi, "`LGS3 WFS`, `LGS4 WFS`: the file lacks an offset"));
    assert!(galacsi.description().cautions.is_empty());
    for (name, words) in [("awkward", "`SLOW` is left out"), ("pseudo_open", "`WIDE`, `SMALL`: the loop")] {
        let cautions = open(name).description().cautions.clone();
        assert!(cautions.len() == 1 && cautions[0].contains(words), "{cautions:?}");
    }
}
