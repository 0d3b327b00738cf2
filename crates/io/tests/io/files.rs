//! System files on disk, and the files that they name.

use altomo_io::{Commands, Overrides, PublishedSites, Source, load};
use tempfile::tempdir;

use crate::common::*;

#[test]
fn every_encoding_gives_the_same_system() {
    let folder = tempdir().unwrap();
    let windows = format!("\u{feff}# 30° from the zenith\n{SYSTEM}").replace('\n', "\r\n");
    let wide = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let latin = [b"# 30\xb0\n", SYSTEM.as_bytes()].concat();
    for bytes in [windows.clone().into_bytes(), wide(u16::to_le_bytes), wide(u16::to_be_bytes), latin] {
        assert_eq!(load_path(write(&folder, "system.toml", bytes)).unwrap().system, system(SYSTEM));
    }
}

#[test]
fn named_files_are_found_beside_the_system_and_its_echo_loads_anywhere() {
    let folder = tempdir().unwrap();
    let mask = write(&folder, "mask.csv", "1,0,1\n1,1,1\n1,1,0\n");
    let profile = write(&folder, "night.csv", "height_m,fraction\n9000,0.1\n0,0.7\n500,0.2\n");
    let shapes = write(&folder, "shapes.npz", "");
    let matrix = write(&folder, "matrix.npy", "");
    let toml = SYSTEM
        .replace(LAYERS, "profile = 'night.csv'")
        .replace("samples = 3", "samples = 3\nmask = 'mask.csv'")
        + "[science]\ndirections_arcsec = [[0, 0], [1, 0], [0, 1]]\nweights = [1, 1, 5]\n\
           [[mirror]]\nactuators = 4\ninfluence = 'shapes.npz[high]'\n\
           [loop]\ncommands = 'dm_*.npy'\ninteraction = 'matrix.npy'\ndelay_frames = 2.5\n";
    let path = write(&folder, "system.toml", toml);

    let loaded = load_path(&path).unwrap();
    assert_eq!(loaded.inputs, [path, profile, mask, matrix, shapes]);
    assert_eq!(loaded.system.stars[0].mask.as_ref().unwrap().rows(), ["101", "111", "110"]);
    assert_eq!(loaded.system.mirrors[0].influence, Some(folder.path().join("shapes.npz[high]")));
    let commands = loaded.system.loop_keys.commands.as_ref().unwrap();
    assert_eq!(commands, &Commands::Pattern(folder.path().join("dm_*.npy")));
    assert_eq!(system(&loaded.system.to_toml()), loaded.system);
}

#[test]
fn paths_in_set_start_at_the_working_directory() {
    let folder = tempdir().unwrap();
    let set = settings(&["loop.commands=[DM]", "loop.interaction=Cargo.toml", "loop.delay_frames=1"]);
    let loaded = load(Source::Text { toml: SYSTEM, folder: folder.path() }, &set, &PublishedSites).unwrap();
    assert_eq!(system(&loaded.system.to_toml()), loaded.system);
    let closed_loop = loaded.system.loop_keys;
    assert_eq!(closed_loop.commands.unwrap(), Commands::Part("DM".to_owned()));
    assert_eq!(closed_loop.interaction.unwrap(), std::env::current_dir().unwrap().join("Cargo.toml"));
}

#[test]
fn the_wrong_file_is_recognised() {
    let folder = tempdir().unwrap();
    assert_says(load_path("mavs").unwrap_err(), &["did you mean the preset `mavis`"]);
    assert_says(load_path("canary.toml").unwrap_err(), &["did you mean the preset `canary`"]);
    assert_says(load_path(folder.path()).unwrap_err(), &["folder"]);
    assert_says(load_path(write(&folder, "a.ini", TIPTOP)).unwrap_err(), &["altomo init"]);
    assert_says(load_path(write(&folder, "a.npy", b"\x93NUMPY\x01\0")).unwrap_err(), &["binary"]);
    assert_says(load_path(write(&folder, "a.toml", vec![b'#'; 5 << 20])).unwrap_err(), &["too large"]);
}

#[test]
fn the_reference_cases_load_and_echo() {
    for name in ["elt", "elt_slopes", "mixed", "paper", "tiptilt", "wavefronts"] {
        let loaded = load_path(case(name)).unwrap();
        assert_eq!(loaded.warnings.len(), usize::from(name == "mixed"), "{:?}", loaded.warnings);
        assert_eq!(system(&loaded.system.to_toml()), loaded.system);
    }
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn the_cases_of_outside_data_load_and_echo() {
    for path in ["cases/canary.toml", "cases/scidar.toml"].map(shared) {
        let loaded = load_path(path).unwrap();
        assert!(loaded.warnings.is_empty(), "{:?}", loaded.warnings);
        assert_eq!(system(&loaded.system.to_toml()), loaded.system);
    }
}

#[test]
fn an_error_says_whether_a_file_is_missing_and_which_argument_is_at_fault() {
    assert!(load_path("absent.toml").unwrap_err().is_missing());
    let profile = Overrides { profile: Some("absent.csv".into()), ..Overrides::default() };
    assert!(load_text(SYSTEM, &profile).unwrap_err().is_missing());
    for argument in
        ["sensor.mask=absent.npy", "atmosphere.profile=absent.csv", "loop.interaction=absent.npz[a]"]
    {
        let error = load_text(SYSTEM, &settings(&[argument])).unwrap_err();
        assert_eq!((error.is_missing(), error.argument()), (true, Some(argument)));
        assert_eq!(error.to_string(), format!("--set {argument}: {}", error.cause().unwrap()));
    }
    assert!(!load_text(SYSTEM, &settings(&["sensor.mask=Cargo.toml"])).unwrap_err().is_missing());
    assert_eq!(load_text("[telescope]", &Overrides::default()).unwrap_err().argument(), None);
}

#[test]
fn a_profiles_seeing_gives_its_r0() {
    let folder = tempdir().unwrap();
    let path = write(&folder, "seeing.csv", "height_m,fraction,seeing_arcsec\n0,.5,1.5\n4000,.5,1.5\n");
    let loaded = load_text(SYSTEM, &Overrides { profile: Some(path), ..Overrides::default() }).unwrap();
    assert_close(loaded.system.atmosphere.r0_m, 0.06738, 1e-4);
}
