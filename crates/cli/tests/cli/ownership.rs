//! `--out` replaces and deletes only what altomo itself wrote.

use crate::night::changing_night;
use crate::support::Desk;

const OWN: &[u8] = b"a night's work";
const NIGHT: &str =
    "run small.toml night.npy --set mirror.1.actuators=4 --layers 2 --window 400 --reconstructor";

#[test]
fn a_users_file_of_the_same_name_is_kept_and_nothing_is_written() {
    let desk = Desk::with_lasers();
    desk.draw("lasers.toml", 300);
    for (place, (job, name)) in [
        ("loop lasers.toml --frames 30", "measurements.npy"),
        ("loop lasers.toml --frames 30", "commands.npy"),
        ("reconstructor lasers.toml", "interaction.npy"),
        ("reconstructor lasers.toml --fits", "control.fits"),
        ("reconstructor lasers.toml", "layout.txt"),
        ("simulate small.toml --no-solve", "measurements.npy"),
        ("profile lasers.toml drawn/measurements.npy", "profile.csv"),
        ("budget small.toml", "result.json"),
        ("budget small.toml", "report.html"),
        ("budget small.toml", "plots/breakdown.svg"),
    ]
    .into_iter()
    .enumerate()
    {
        let path = format!("folder{place}/{name}");
        desk.write(&path, OWN);
        desk.refuse(&format!("{job} --out folder{place}"), &path);
        assert_eq!(desk.bytes(&path), OWN);
        assert_eq!(desk.listing(&format!("folder{place}")).len(), 1, "{job}");
    }
}

#[test]
fn a_folder_is_reused_by_any_commands_until_the_user_saves_over_one_of_its_files() {
    let desk = Desk::with_lasers();
    desk.write("out/notes.txt", OWN);
    let closing = "loop lasers.toml --frames 30 --out out";
    for job in [closing, "budget lasers.toml --out out", "reconstructor lasers.toml --out out", closing] {
        desk.json(job);
    }
    desk.write("out/measurements.npy", OWN);
    desk.refuse(closing, "out/measurements.npy");
    assert_eq!([desk.bytes("out/measurements.npy"), desk.bytes("out/notes.txt")], [OWN; 2]);
}

#[test]
fn a_night_deletes_only_its_own_matrices() {
    let desk = Desk::new();
    desk.save("night.npy", &changing_night(&desk));
    desk.write("out/latest/control_000000.fits", OWN);
    let night = desk.json(&format!("{NIGHT} --out out"));
    assert!(night["windows"].as_array().unwrap().last().unwrap()["version"].as_u64() > Some(1));
    assert_eq!(desk.bytes("out/latest/control_000000.fits"), OWN);

    for (folder, name) in [("first", "control_000001.fits"), ("second", "model.json")] {
        let path = format!("{folder}/latest/{name}");
        desk.write(&path, OWN);
        desk.refuse(&format!("{NIGHT} --out {folder}"), &path);
        assert_eq!(desk.bytes(&path), OWN);
    }
}
