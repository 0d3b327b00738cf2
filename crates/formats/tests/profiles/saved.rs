//! One profile, as people and programs save it.

use altomo_formats::profile::read_profile;

use crate::matrices::read_matrix;
use crate::support::{assert_refused, profile, read_pointing, with_file};

const CLEAN: &str = "height_m,cn2dh\n0,1.5e-13\n1500,2.5e-14\n12000.5,5e-14\n";

#[test]
fn every_layout_gives_the_clean_result() {
    let layouts = [
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', "\t").replace('.', ","),
        CLEAN.replace(',', " ").replace('.', ","),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', "|"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace('\n', "\n\n,\n# a remark, 1, 2\n"),
        CLEAN.replace("e-", "D-"),
        CLEAN.replace("e-", "e−"),
        CLEAN.replace("e-14\n", "e-14 # aloft\n"),
        CLEAN.replace("1500,", "\"1,500\","),
        CLEAN.replace("1500,", "1\u{A0}500,"),
        CLEAN.replace("1500,", "height_m,cn2dh\n1500,"),
        CLEAN.replace(',', "\t").replace("\n0\t", "\n0\t\t"),
        CLEAN.replace(',', ";").replace('.', ",").replace("1500", "1.500"),
        CLEAN.replace("height_m,cn2dh", "height,Cn2\n(m),(m^1/3)"),
        CLEAN.replace("height_m,cn2dh", "\"height\n(m)\",\"Cn2 dh\""),
        CLEAN.replace("height_m,cn2dh", "# heights and weights from the site survey\n# height_m cn2dh"),
        CLEAN.replace(',', "   ").replace("height_m   cn2dh", "Height (m) Cn2 dh [m^(1/3)]"),
        CLEAN.to_uppercase(),
        format!("Median profile; seeing 0.65\", 2024\nHeight and strength\n\n{CLEAN}"),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        format!("\"{}\"", CLEAN.trim().replace(',', "\",\"").replace('.', ",").replace('\n', "\"\n\"")),
    ];
    let clean = profile(CLEAN);
    for layout in layouts {
        assert_eq!(profile(&layout), clean, "{layout}");
    }
}

#[test]
fn every_encoding_gives_the_clean_result() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{FEFF}{CLEAN}");
    let windows_1252 =
        [b"Ch\xE2teau\nheight_m,Cn\xB2 dh".as_slice(), &CLEAN.as_bytes()["height_m,cn2dh".len()..]].concat();
    for bytes in [
        marked.as_bytes().to_vec(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        windows_1252,
    ] {
        assert_eq!(with_file(bytes, read_profile).unwrap(), profile(CLEAN));
    }
}

#[test]
fn signs_in_headings_are_read_from_windows_1252() {
    for bytes in [
        b"height_m,Cn\xB2 (m^\xB9/\xB3)\n0,1e-13".as_slice(),
        b"height_m,Cn\xB2 (m^-\xB2/\xB3),thickness_m\n0,1e-13,1",
        b"Height\xA0(m),Cn\xB2\xB7dh\n0,1e-13",
        b"height_m Cn\xB2 dh\n0 1e-13",
    ] {
        assert_eq!(with_file(bytes, read_profile).unwrap().cn2dh_total, Some(1e-13));
    }
    let log = with_file(b"frame;Zenith angle (\xB0);Rotation / \xB0\n0;30;5", read_pointing).unwrap();
    assert_eq!((log[0].zenith_angle_deg, log[0].field_rotation_deg), (Some(30.0), Some(5.0)));
}

#[test]
fn what_cannot_be_decoded_is_refused() {
    let unmarked_utf16: String = CLEAN.chars().flat_map(|letter| [letter, '\0']).collect();
    assert_refused(
        read_profile,
        &[(&unmarked_utf16, ":1: this is binary data such as a workbook, or UTF-16")],
    );
    let messages = [
        with_file(b"height_m;fraction\n1\xA0500;1", read_profile).unwrap_err(),
        with_file(b"time,0 m,500 m,500 m \xB1\na,0.5,0.5,0.1", read_profile).unwrap_err(),
        with_file(b"1\xA0500;2\xA0500\n3;4", read_matrix).unwrap_err(),
    ];
    for message in messages.map(|error| error.to_string()) {
        assert!(message.contains("save the file as UTF-8"), "{message}");
    }
}
