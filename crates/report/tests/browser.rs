//! Checks the pixels that a real browser makes of a page.

use std::fs::{self, File};
use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::process::Command;

use altomo_report::{Axis, Chart, Figure, Heatmap, Page, Series};

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --force-color-profile=srgb --force-device-scale-factor=1 \
    --window-size=1200,800";

fn find_browser() -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders)
        .flat_map(|folder| ["chromium", "chromium-browser", "google-chrome"].map(|name| folder.join(name)))
        .find(|path| path.is_file())
}

fn is_root() -> bool {
    Command::new("id").arg("-u").output().is_ok_and(|output| output.stdout.trim_ascii() == b"0")
}

/// The position and colour of every pixel.
fn screenshot(browser: &Path, html: &str) -> Vec<([usize; 2], [u8; 3])> {
    let folder = tempfile::tempdir().unwrap();
    let [page, image, profile] = ["page.html", "page.png", "profile"].map(|name| folder.path().join(name));
    fs::write(&page, html).unwrap();
    let output = Command::new(browser)
        .args(FLAGS.split_whitespace())
        // Chromium refuses to start its sandbox as root.
        .args(is_root().then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", profile.display()))
        .arg(format!("--screenshot={}", image.display()))
        .arg(&page)
        .output()
        .unwrap();
    assert!(image.exists(), "no screenshot: {}", String::from_utf8_lossy(&output.stderr));
    let mut reader = png::Decoder::new(BufReader::new(File::open(image).unwrap())).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let info = reader.next_frame(&mut bytes).unwrap();
    let width = info.width as usize;
    let pixels = bytes.chunks(info.color_type.samples());
    pixels
        .enumerate()
        .map(|(index, rgb)| ([index % width, index / width], [rgb[0], rgb[1], rgb[2]]))
        .collect()
}

// `cargo xtask ci` knows a test that needs a browser by the start of its name.
#[test]
#[ignore = "needs Chromium"]
fn a_browser_shows_figures_side_by_side_and_maps_the_right_way_up() {
    let browser = find_browser().expect("this test needs Chromium or Chrome on PATH");
    let axis = || Axis::new("Position (m)");
    let bars = Chart::new("Bars", axis(), axis()).series(Series::bars("", [[0.0, 1.0], [1.0, 2.0]]));
    let edges = || (0..=100).map(f64::from);
    let halves = (0..10_000).map(|cell| if cell < 5000 { 0.0 } else { 1.0 });
    let map = Heatmap::grid("Map", axis(), axis(), edges(), edges(), halves, "Value");
    let page = Page::new("Report").figure(Figure::new("bars", bars, "")).figure(Figure::new("map", map, ""));

    let pixels = screenshot(&browser, &page.html());
    let centre_of = |colour: [u8; 3]| {
        let found: Vec<_> = pixels.iter().filter(|pixel| pixel.1 == colour).map(|pixel| pixel.0).collect();
        // Far more than the colour bar alone has of any one colour.
        assert!(found.len() > 10_000, "only {} pixels of {colour:?}", found.len());
        [0, 1].map(|direction| found.iter().map(|at| at[direction]).sum::<usize>() / found.len())
    };
    let [blue, purple, yellow] = [[0x00, 0x72, 0xb2], [0x44, 0x01, 0x54], [0xfd, 0xe7, 0x25]].map(centre_of);
    assert!(blue[0] < 600 && purple[0] > 600, "the figures are not in two columns");
    assert!(yellow[1] + 100 < purple[1], "the map's first row is not at the bottom");
}
