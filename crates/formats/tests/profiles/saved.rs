//! One profile, as people and programs save it.

use altomo_formats::profile::read_profile;

use crate::support::{profile, with_file};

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
        utf16(CLEAN, u16::to_le_bytes),
        windows_1252,
    ] {
        assert_eq!(with_file(bytes, read_profile).unwrap(), profile(CLEAN));
    }
}
