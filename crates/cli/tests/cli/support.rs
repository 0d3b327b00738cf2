//! A folder to run commands in, and ways to look at what they give.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use altomo_formats::array::{Array, ArrayWriter, Encoding, Locator, Precision};
use serde_json::Value;
use tempfile::TempDir;

/// Three natural stars, each with 4 x 4 subapertures of which the corners are unlit.
pub const SMALL: &str = r#"
telescope = { diameter_m = 2.4 }
sensor = { kind = "slopes", samples = 4, noise_arcsec = 0.03, frame_rate_hz = 100 }
science = { directions_arcsec = [[0, 0], [8, 3]], weights = [3, 1] }
star = [
    { x_arcsec = 20, y_arcsec = 0 },
    { x_arcsec = -10, y_arcsec = 17 },
    { x_arcsec = -10, y_arcsec = -17 },
]

[atmosphere]
r0_m = 0.12
heights_m = [0, 3600, 7200]
fractions = [0.6, 0.1, 0.3]
"#;
/// Values of one of its sensors, and of one of its frames.
pub const SENSOR: usize = 24;
pub const FRAME: usize = 3 * SENSOR;

/// Only a command that hangs comes near this.
const DEADLINE: Duration = Duration::from_secs(300);

pub type Rows = Vec<Vec<f64>>;

/// Three lasers with 8 x 8 subapertures, a tip-tilt star and one mirror at the ground, in a loop.
const LASERS: &str = r#"
telescope = { diameter_m = 4 }
sensor = { kind = "slopes", samples = 8, noise_arcsec = 0.05, frame_rate_hz = 500, scale = 0.3 }
science = { directions_arcsec = [[0, 0], [9, 4], [-6, -8]], samples = 17, remove = "piston" }
star = [
    { x_arcsec = 15, y_arcsec = 0, altitude_m = 90000 },
    { x_arcsec = -8, y_arcsec = 13, altitude_m = 90000 },
    { x_arcsec = -8, y_arcsec = -13, altitude_m = 90000 },
    { x_arcsec = 3, y_arcsec = 2, samples = 1, noise_arcsec = 0.005 },
]
control = { gain = 0.5 }
mirror = [{ actuators = 9, scale = 1000 }]

[atmosphere]
r0_m = 0.15
heights_m = [0, 3000, 9000]
fractions = [0.6, 0.15, 0.25]
wind_speeds_m_s = [8, 12, 20]
"#;
/// Gives its winds their directions, and lets them boil.
pub const MOVING: &str =
    "--set atmosphere.wind_directions_deg=30,150,280 --set atmosphere.decay_rates_per_s=1,2,3";
/// Adds a mirror at 9 km to it.
pub const HIGH_MIRROR: &str = "--set mirror.2.range_m=9000 --set mirror.2.actuators=9 --set mirror.2.pitch_m=0.7 --set mirror.2.scale=1000";

/// A temporary working folder that holds `small.toml`.
pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("small.toml", SMALL);
        desk
    }

    /// One that also holds `lasers.toml`.
    pub fn with_lasers() -> Self {
        let desk = Self::new();
        desk.write("lasers.toml", LASERS);
        desk
    }

    /// Writes a system, which may be followed by overrides, as a file of its own.
    pub fn resolve(&self, system: &str, name: &str) {
        let overrides = system.split_whitespace().skip(2).step_by(2).map(String::from).collect();
        let mut all = altomo::Overrides::default();
        all.set = overrides;
        let file = self.path(system.split_whitespace().next().unwrap());
        self.write(name, altomo::System::load(file, &all).unwrap().to_toml());
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn keyword(&self, name: &str, keyword: &str) -> f64 {
        let header = String::from_utf8_lossy(&self.bytes(name)[..2880]).into_owned();
        let (_, card) = header.split_once(&format!("{keyword:8}=")).unwrap();
        card[..70].split_whitespace().next().unwrap().parse().unwrap()
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn document(&self, name: &str) -> Value {
        serde_json::from_slice(&self.bytes(name)).unwrap()
    }

    /// The names in a folder, hidden ones too, in order.
    pub fn listing(&self, name: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(name)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn save_as(&self, name: &str, shape: &[usize], values: &[f64]) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        let mut writer =
            ArrayWriter::create(&self.path(name), shape, Encoding::Npy, Precision::Double, "").unwrap();
        writer.write(values).unwrap();
        writer.finish().unwrap();
    }

    pub fn save(&self, name: &str, rows: &[Vec<f64>]) {
        self.save_as(name, &[rows.len(), rows[0].len()], &rows.concat());
    }

    /// An array, cut along its first axis.
    pub fn load(&self, name: &str) -> Rows {
        let Array { shape, values } = Array::read(&Locator::parse(&self.path(name))).unwrap();
        values.chunks(values.len() / shape[0]).map(<[f64]>::to_vec).collect()
    }

    /// Simulated frames of a system, which may be followed by options.
    pub fn draw(&self, system: &str, frames: usize) -> Rows {
        self.json(&format!("simulate {system} --frames {frames} --no-solve --out drawn"));
        self.load("drawn/measurements.npy")
    }

    /// A line for `sh`, in which `altomo` is the command under test and `$SHARED` the folder of outside data.
    fn command(&self, line: &str) -> Command {
        let own = Path::new(env!("CARGO_BIN_EXE_altomo")).parent().unwrap();
        let search = format!("{}:{}", own.display(), std::env::var("PATH").unwrap_or_default());
        let mut command = Command::new("sh");
        command.args(["-c", line]).current_dir(self.0.path()).env("PATH", search);
        command.env("SHARED", workspace().join("../shared")).stdin(Stdio::null());
        command
    }

    pub fn shell(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    /// Runs a line that must succeed, and gives what it printed.
    pub fn succeed(&self, line: &str) -> String {
        let output = self.shell(line);
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.succeed(&format!("altomo {arguments} --json"))).unwrap()
    }

    /// Checks that a line ends with this status, prints no result, and names the cause.
    pub fn fail(&self, line: &str, status: i32, cause: &str) {
        let output = self.shell(line);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{line}: {message}");
        assert!(message.contains(cause) && output.stdout.is_empty(), "{line}: {message}");
    }

    pub fn refuse(&self, arguments: &str, cause: &str) {
        self.fail(&format!("altomo {arguments}"), 2, cause);
    }

    pub fn start(&self, arguments: &str) -> Running {
        let mut command = self.command(&format!("exec altomo {arguments}"));
        Running(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }
}

/// A command in the background. Dropping it kills it.
pub struct Running(Child);

impl Running {
    /// Waits for something that the command brings about.
    pub fn until(&mut self, has_happened: impl Fn() -> bool) {
        let started = Instant::now();
        loop {
            let ending = self.0.try_wait().unwrap();
            if has_happened() {
                return;
            }
            assert!(
                ending.is_none() && started.elapsed() < DEADLINE,
                "it never happened; the command: {ending:?}"
            );
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    /// Presses Ctrl-C, and waits for the end.
    pub fn interrupt(mut self) -> std::process::ExitStatus {
        Command::new("sh").args(["-c", &format!("kill -INT {}", self.0.id())]).status().unwrap();
        self.0.wait().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// A list of numbers, or a number as a list of one.
pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(|| vec![number(value)], |list| list.iter().map(number).collect())
}

pub fn warns(result: &Value, words: &str) -> bool {
    result["warnings"].as_array().unwrap().iter().any(|warning| warning.as_str().unwrap().contains(words))
}

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

pub fn times(matrix: &[Vec<f64>], vector: &[f64]) -> Vec<f64> {
    matrix.iter().map(|row| dot(row, vector)).collect()
}

/// Checks that no value is off by more than `tolerance` times the largest that is expected.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let allowed = tolerance * expected.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
    for (place, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= allowed, "value {place} is {found}, not {expected}");
    }
}

/// The same for one key of two results.
#[track_caller]
pub fn assert_same(found: &Value, expected: &Value, key: &str, tolerance: f64) {
    assert_close(&numbers(&found[key]), &numbers(&expected[key]), tolerance);
}

/// A FITS header and its data, each padded to whole blocks.
fn fits_unit(cards: &[(String, String)], values: impl Iterator<Item = f64>) -> Vec<u8> {
    let padded = |mut bytes: Vec<u8>, filler: u8| {
        bytes.resize(bytes.len().next_multiple_of(2880), filler);
        bytes
    };
    let card = |(key, value): &(String, String)| match value.starts_with('\'') {
        true => format!("{key:<8}= {value:<70}"),
        false => format!("{key:<8}= {value:>20}{:50}", ""),
    };
    let header = cards.iter().map(card).collect::<String>() + "END";
    [padded(header.into_bytes(), b' '), padded(values.flat_map(f64::to_be_bytes).collect(), 0)].concat()
}

fn cards<const N: usize>(cards: [(&str, &dyn ToString); N]) -> Vec<(String, String)> {
    cards.iter().map(|(key, value)| ((*key).into(), value.to_string())).collect()
}

fn empty_fits() -> Vec<u8> {
    fits_unit(&cards([("SIMPLE", &"T"), ("BITPIX", &8), ("NAXIS", &0)]), std::iter::empty())
}

fn extension(kind: &str, bits: i32, [width, rows]: [usize; 2]) -> Vec<(String, String)> {
    cards([
        ("XTENSION", &format!("'{kind:<8}'")),
        ("BITPIX", &bits),
        ("NAXIS", &2),
        ("NAXIS1", &width),
        ("NAXIS2", &rows),
        ("PCOUNT", &0),
        ("GCOUNT", &1),
    ])
}

/// A FITS file with an empty primary unit and a named image for each array.
pub fn fits_of_parts(parts: &[(&str, &[Vec<f64>])]) -> Vec<u8> {
    let image = |(name, rows): &(&str, &[Vec<f64>])| {
        let header = [
            extension("IMAGE", -64, [rows[0].len(), rows.len()]),
            cards([("EXTNAME", &format!("'{name:<8}'"))]),
        ];
        fits_unit(&header.concat(), rows.iter().flatten().copied())
    };
    empty_fits().into_iter().chain(parts.iter().flat_map(image)).collect()
}

/// The same with one table of these columns.
pub fn fits_of_table(name: &str, columns: &[(&str, Rows)]) -> Vec<u8> {
    let rows = columns[0].1.len();
    let width: usize = columns.iter().map(|(_, cells)| 8 * cells[0].len()).sum();
    let mut header = extension("BINTABLE", 8, [width, rows]);
    header.extend(cards([("TFIELDS", &columns.len()), ("EXTNAME", &format!("'{name}'"))]));
    for (number, (name, cells)) in (1..).zip(columns) {
        header.push((format!("TTYPE{number}"), format!("'{name}'")));
        header.push((format!("TFORM{number}"), format!("'{}D'", cells[0].len())));
    }
    let values = (0..rows).flat_map(|row| columns.iter().flat_map(move |(_, cells)| cells[row].clone()));
    [empty_fits(), fits_unit(&header, values)].concat()
}
