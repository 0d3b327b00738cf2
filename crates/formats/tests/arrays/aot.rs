//! Files written by aotpy.

use std::fs;

use altomo_formats::aot::{AotFile, MirrorKind, is_aot};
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

/// The open-loop fixture with some text replaced by text as long.
fn edited(old: &str, new: &str) -> Vec<u8> {
    let mut bytes = unpacked("aot_open.fits.gz");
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
    assert!(file.closed_loop().unwrap().is_none());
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
        let closed = file.closed_loop().unwrap().unwrap();
        assert_eq!(closed.commands.shape(), [6, 5]);
        assert_eq!((closed.delay_frames, &closed.interaction.shape[..]), (2.0, &[VALUES, 5][..]));
        let (data, commands) =
            (drain(file.measurements().unwrap()).unwrap(), drain(closed.commands).unwrap());
        for (frame, commands) in (2..6).zip(commands.chunks(5)) {
            let responses = closed.interaction.values.chunks(5);
            let seen = responses.map(|row| row.iter().zip(commands).map(|(a, b)| a * b).sum::<f64>());
            let recovered: Vec<_> = data[frame * VALUES..].iter().zip(seen).map(|(a, b)| a - b).collect();
            assert_eq!(recovered, open_loop_frame(frame));
        }
    }
}

#[test]
fn what_is_left_out_or_assumed_is_noted() {
    let awkward = open("awkward");
    for words in ["`SLOW` is left out", "JITTER", "count from 1"] {
        assert!(has_note(&awkward, words), "{words}");
    }
    let pseudo_open = open("pseudo_open");
    assert!(pseudo_open.closed_loop().unwrap().is_none());
    assert!(has_note(&pseudo_open, "pseudo-open-loop"));
}

#[test]
fn a_loop_that_cannot_be_opened_is_refused() {
    assert_refused(
        open("incomplete").closed_loop(),
        "`SMALL TO DM` is closed but has no INTERACTION_MATRIX or DELAY",
    );
    assert_refused(open("two_delays").closed_loop(), "one delay must serve all");
}

#[test]
fn wrong_references_are_refused() {
    let open_edited = |old, new| AotFile::open(&file_of(&edited(old, new)));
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
    let (path, external) = (folder.path().join("night.fits"), folder.path().join("wide.fits"));
    fs::write(&path, edited("INTREF<WIDE SLOPES>", "FILEREF<wide.fits> ")).unwrap();
    assert_refused(AotFile::open(&path), "same folder");
    fs::write(&external, npy("<f4", "False", "(1,)", &[0; 4])).unwrap();
    assert_refused(AotFile::open(&path), "not a FITS file");

    let cards = ["BITPIX  = 8", "NAXIS   = 3", "NAXIS1  = 5", "NAXIS2  = 2", "NAXIS3  = 6"];
    fs::write(&external, fits(&cards, &Vec::from_iter(0..60))).unwrap();
    let values = drain(AotFile::open(&path).unwrap().measurements().unwrap()).unwrap();
    assert_eq!(values[..11], [3.0, 0.0, 4.0, 1.0, 2.0, 8.0, 5.0, 9.0, 6.0, 7.0, 10.0]);
}
