//! Damaged files give an error or a valid system, and never a panic.

use altomo_io::{convert, preset};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use tempfile::tempdir;

use crate::common::*;

const NUMBERS: &[&str] = &[
    "0",
    "-1",
    "1",
    "2",
    "0.5",
    "513",
    "nan",
    "inf",
    ".inf",
    "1e308",
    "1e-320",
    "99999999999999999999",
    "[]",
    "''",
];
const DEBRIS: &[&[u8]] =
    &[b"", b"[", b"]", b"\n", b"\r", b"=", b":", b"\"", b"*", b",", b"#", b"\0", b"\xff", b"&a "];

#[derive(Clone, Debug)]
enum Damage {
    /// Keeps the syntax, and so reaches the checks behind the parser.
    Number(Index, &'static str),
    Bytes(Index, usize, &'static [u8]),
    Cut(Index),
}

fn damages() -> impl Strategy<Value = Vec<Damage>> {
    let damage = prop_oneof![
        6 => (any::<Index>(), select(NUMBERS)).prop_map(|(place, text)| Damage::Number(place, text)),
        3 => (any::<Index>(), 0..20usize, select(DEBRIS)).prop_map(|(place, n, new)| Damage::Bytes(place, n, new)),
        1 => any::<Index>().prop_map(Damage::Cut),
    ];
    prop::collection::vec(damage, 1..3)
}

fn damaged(sample: &[u8], damages: &[Damage]) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    for damage in damages {
        let (Damage::Number(place, _) | Damage::Bytes(place, ..) | Damage::Cut(place)) = damage;
        let start = place.index(bytes.len() + 1);
        let skip =
            |from: usize, keep: fn(&u8) -> bool| from + bytes[from..].iter().take_while(|b| keep(b)).count();
        let (range, new): (_, &[u8]) = match damage {
            Damage::Number(_, text) => {
                let first = skip(start, |byte| !byte.is_ascii_digit());
                (first..skip(first, |byte| byte.is_ascii_digit() || *byte == b'.'), text.as_bytes())
            }
            Damage::Bytes(_, length, new) => (start..bytes.len().min(start + length), new),
            Damage::Cut(_) => (start..bytes.len(), b""),
        };
        bytes.splice(range, new.iter().copied());
    }
    bytes
}

fn convert_and_load(name: &str, bytes: &[u8]) {
    if let Ok(converted) = convert(&write(&tempdir().unwrap(), name, bytes)) {
        system(&converted.toml);
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn system_files(name in select(&["canary", "kapa", "mavis", "paper"]), damages in damages()) {
        let bytes = damaged(preset(name).unwrap().toml.as_bytes(), &damages);
        if let Ok(loaded) = load_path(write(&tempdir().unwrap(), "a.toml", bytes)) {
            prop_assert_eq!(system(&loaded.system.to_toml()), loaded.system);
        }
    }

    #[test]
    fn set_arguments(damages in damages()) {
        let argument = damaged(b"star.2.shift_m=[0.1, 2]", &damages);
        let _ = load_text(SYSTEM, &settings(&[&String::from_utf8_lossy(&argument)]));
    }

    #[test]
    fn tiptop_files(damages in damages()) {
        convert_and_load("a.ini", &damaged(TIPTOP.as_bytes(), &damages));
    }

    #[test]
    fn pytomoao_files(damages in damages()) {
        convert_and_load("a.yaml", &damaged(PYTOMOAO.as_bytes(), &damages));
    }
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn aot_files() {
    const CARD: usize = 80;
    let path = shared("data/telemetry/canary_aot.fits");
    let sample = std::fs::read(path).unwrap();
    // The headers and tables, which describe the instrument, come before the frames.
    let tables = sample.chunks(CARD).position(|card| card.starts_with(b"XTENSION= 'IMAGE")).unwrap() * CARD;
    let used: Vec<usize> = (0..tables).filter(|&index| !b" \0".contains(&sample[index])).collect();
    let changes = prop::collection::vec((select(used), any::<u8>()), 1..4);
    let config =
        Config { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    proptest!(config, |(changes in changes)| {
        let mut bytes = sample.clone();
        changes.into_iter().for_each(|(index, byte)| bytes[index] = byte);
        convert_and_load("a.fits", &bytes);
    });
}
